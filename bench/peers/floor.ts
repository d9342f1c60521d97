// The floor: a unary Connect call in JSON, with the same work, on bare Deno.serve.
import { Refusal } from "./shared/operation.ts";
import { openSession } from "./shared/session.ts";
import { HOST, PORT } from "./shared/settings.ts";
import { getProduct } from "./shared/use-cases.ts";

Deno.serve({ hostname: HOST, port: PORT, onListen() {} }, async (request) => {
  try {
    const session = await openSession(request.headers.get("authorization"));
    return Response.json({ product: getProduct(await request.json(), session) });
  } catch (error) {
    return Response.json({ errors: [{ message: String(error) }] }, { status: error instanceof Refusal ? 400 : 500 });
  }
});
