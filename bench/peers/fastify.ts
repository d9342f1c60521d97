// Fastify with a response schema, from which it compiles a serializer.
import Fastify from "fastify";
import { Refusal } from "./shared/operation.ts";
import { openSession } from "./shared/session.ts";
import { HOST, PORT } from "./shared/settings.ts";
import { getProduct } from "./shared/use-cases.ts";

const STATUS: Readonly<Record<string, number>> = {
  INVALID_ARGUMENT: 400,
  UNAUTHENTICATED: 401,
  PERMISSION_DENIED: 403,
  NOT_FOUND: 404,
};

const [text, integer] = [{ type: "string" }, { type: "integer" }];
const product = {
  type: "object",
  properties: { id: text, name: text, description: text, priceCents: integer, stock: integer },
};
const schema = { response: { 200: { type: "object", properties: { product } } } };

// Fastify's request log stays off: the use case writes the one line.
const app = Fastify();
app.get("/v1/products/:id", { schema }, async ({ params, headers }) => ({
  product: getProduct(params, await openSession(headers.authorization)),
}));
app.setErrorHandler((error, _request, reply) =>
  error instanceof Refusal ? reply.code(STATUS[error.message]).send({ code: error.message }) : reply.send(error)
);
await app.listen({ host: HOST, port: PORT });
