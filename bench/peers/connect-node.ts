// Connect over HTTP/1.1, with connect-node's own adapter and no framework in between.
import { createServer } from "node:http";
import { connectNodeAdapter } from "@connectrpc/connect-node";
import { routes } from "./shared/connect-routes.ts";
import { HOST, PORT } from "./shared/settings.ts";

createServer(connectNodeAdapter({ routes })).listen(PORT, HOST);
