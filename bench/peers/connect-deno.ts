// Native gRPC through stock connect-node, on Deno's node:http2.
import { createServer } from "node:http2";
import { connectNodeAdapter } from "@connectrpc/connect-node";
import { routes } from "./shared/connect-routes.ts";
import { GRPC_PORT, HOST } from "./shared/settings.ts";

const server = createServer(connectNodeAdapter({ routes }));
// The load generator hangs up on open streams when its time is up, and an unheard error would end the process.
server.on("connection", (socket) => socket.on("error", () => {}));
server.on("session", (session) => session.on("error", () => {}));
server.listen(GRPC_PORT, HOST);
