// Does for the tests' own clients and mocks what `destroyLate` does for Tenon's sessions. One crash would end all tests.
import http2 from "node:http2";
import net from "node:net";

// The class is not exported. This socket never connects.
const session = http2.connect("http://127.0.0.1", { createConnection: () => new net.Socket() }).on("error", () => {});
let prototype = session;
while (!Object.hasOwn(prototype, "destroy")) prototype = Object.getPrototypeOf(prototype);
session.destroy();

const { destroy } = prototype;
prototype.destroy = function (error, code) {
  queueMicrotask(() => destroy.call(this, error, code));
};
