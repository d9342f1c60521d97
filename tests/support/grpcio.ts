// Servers on Python's grpcio, which is the C core that C++, Ruby and PHP servers use too.
import { toBinary } from "@bufbuild/protobuf";
import { FileDescriptorProtoSchema } from "@bufbuild/protobuf/wkt";
import { until } from "./apps.ts";
import { ROOT } from "./places.ts";
import { spawn } from "./processes.ts";

// Debian's packages are installed for this one, and not for another on the PATH.
const PYTHON = "/usr/bin/python3";

/** Registers a test that needs grpcio. */
export function testWithGrpcio(name, body) {
  const runs = Deno.env.get("TENON_TEST_REQUIRE_SERVERS") || isInstalled();
  if (runs) Deno.test(name, body);
  else Deno.test.ignore(`${name} (needs python3-grpcio and python3-protobuf)`, body);
}

function isInstalled() {
  const code = "from importlib.util import find_spec as f; exit(not (f('grpc') and f('google.protobuf')))";
  try {
    return new Deno.Command(PYTHON, { args: ["-c", code], stderr: "null" }).outputSync().success;
  } catch {
    return false;
  }
}

/**
 * Serves `services`, given as descriptors. `source` is Python, not indented, with a function `Name(request, context)`
 * for each method that it implements. That returns or yields messages, or dicts in Protobuf's JSON form. It can use
 * `grpc`, `time`, and `message(type_name, **fields)`.
 *
 * `options` are channel arguments, such as `{ "grpc.max_connection_age_ms": 1000 }`. `tls` has the PEM texts `cert`
 * and `key`, and `ca` to demand a client certificate. The process gets `port` and `url`.
 */
export async function startGrpcio(services, source, { options = {}, host = "127.0.0.1", port = 0, tls } = {}) {
  services = [services].flat();
  const files = new Map();
  const add = (file) => {
    file.dependencies.forEach(add);
    const proto = { ...file.proto, dependency: file.dependencies.map(({ proto }) => proto.name) };
    files.set(file.proto.name, toBinary(FileDescriptorProtoSchema, proto).toBase64());
  };
  for (const { file } of services) add(file);
  const names = services.map(({ typeName }) => typeName);
  const plan = await Deno.makeTempFile();
  await Deno.writeTextFile(
    plan,
    JSON.stringify({ files: [...files.values()], names, source, options, address: `${host}:${port}`, tls }),
  );
  const server = spawn(PYTHON, ["-u", `${ROOT}tests/support/grpcio-server.py`, plan]);
  const ready = () => /^port (\d+)\n/m.exec(server.stdout);
  await until(() => ready() || server.status, "grpcio to start").catch(() => server.kill());
  await Deno.remove(plan);
  if (!ready()) throw new Error(`grpcio did not start:\n${server.stderr}`);
  server.port = Number(ready()[1]);
  server.url = `${tls ? "grpcs" : "grpc"}://${host}:${server.port}`;
  return server;
}
