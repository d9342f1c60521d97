import { join } from "node:path";
import { fromJsonString, toBinary, toJson } from "@bufbuild/protobuf";
import { ConnectError, createClient } from "@connectrpc/connect";
import { createGrpcTransport, Http2SessionManager } from "@connectrpc/connect-node";
import { encodeEnvelope } from "@connectrpc/connect/protocol";
import { CatalogService } from "../gen/bench/catalog/v1/catalog_pb.ts";
import { type Driver, GET_PRODUCT, IN_FLIGHT } from "./driver.ts";
import { percentile } from "./statistics.ts";

const CONNECTIONS = 4;
const { input, output } = CatalogService.method.getProduct;

/** Native gRPC. */
export const h2load: Driver = {
  async ask(server, request, token) {
    const sessionManager = new Http2SessionManager(server.grpc);
    const client = createClient(CatalogService, createGrpcTransport({ baseUrl: server.grpc, sessionManager }));
    try {
      const headers = { authorization: `Bearer ${token}` };
      const answer = await client.getProduct(fromJsonString(input, JSON.stringify(request)), { headers });
      return { ok: true, body: toJson(output, answer), bytes: encodeEnvelope(0, toBinary(output, answer)).length };
    } catch (error) {
      return { ok: false, body: ConnectError.from(error).message, bytes: 0 };
    } finally {
      sessionManager.abort();
    }
  },

  async command({ server, question, seconds }, { tokens, scratch }) {
    const body = join(scratch, "request.bin");
    await Deno.writeFile(
      body,
      encodeEnvelope(0, toBinary(input, fromJsonString(input, JSON.stringify(question.valid)))),
    );
    // h2load appends to its log.
    await Deno.writeTextFile(join(scratch, "requests.tsv"), "");
    return [
      ["h2load", "-t1", `-c${CONNECTIONS}`, `-m${IN_FLIGHT / CONNECTIONS}`, `-D${seconds * 1000}ms`, "-d", body],
      ["--log-file", join(scratch, "requests.tsv")],
      ["-H", `authorization: Bearer ${tokens.valid}`, "-H", "content-type: application/grpc", "-H", "te: trailers"],
      [server.grpc + GET_PRODUCT],
    ].flat();
  },

  async tally(printed, { seconds, answerBytes }, { scratch }) {
    // h2load does not read trailers. A unary call with a status other than 0 has no message, so the bytes tell.
    const answers = Math.floor(Number(printed.match(/\((\d+)\) data/)![1]) / answerBytes);
    const [, succeeded, failed] = printed.match(/(\d+) succeeded, (\d+) failed/)!.map(Number);
    const log = await Deno.readTextFile(join(scratch, "requests.tsv"));
    const latenciesMs = log.split("\n").filter(Boolean).map((line) => Number(line.split("\t")[2]) / 1000);
    return {
      answers: Math.min(answers, succeeded),
      errors: failed + Math.max(0, succeeded - answers),
      seconds,
      p50Ms: percentile(latenciesMs, 0.5),
      p99Ms: percentile(latenciesMs, 0.99),
    };
  },
};
