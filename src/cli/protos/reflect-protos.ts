import { fromBinary, type MessageInitShape } from "@bufbuild/protobuf";
import { type FileDescriptorProto, FileDescriptorProtoSchema } from "@bufbuild/protobuf/wkt";
import { Code, ConnectError, createClient, type Transport } from "@connectrpc/connect";
import { HandshakeError, handshakeFault } from "../../gateway/rpc/call/handshakes.ts";
import {
  ServerReflection,
  type ServerReflectionRequestSchema,
  type ServerReflectionResponse,
} from "../../gateway/rpc/standard/gen/grpc/reflection/v1/reflection_pb.ts";
import { ServerReflection as OlderServerReflection } from "../../gateway/rpc/standard/gen/grpc/reflection/v1alpha/reflection_pb.ts";
import { Certificates } from "../../host/tls/certificates.ts";
import { namedTls, type TlsOptions } from "../../host/tls/options.ts";
import { dial } from "../../host/upstreams/dial.ts";
import { CliError } from "../cli-error.ts";
import { type Contracts, toContracts } from "./contracts.ts";
import { repairDescriptors } from "./repair-descriptors.ts";

const MAX_DESCRIPTOR_BYTES = 64 << 20;

type Question = MessageInitShape<typeof ServerReflectionRequestSchema>["messageRequest"];
type Ask = (question: Question) => Promise<ServerReflectionResponse["messageResponse"]>;

/** Reads a server's contracts through gRPC reflection. */
export async function reflectProtos(
  url: URL,
  options: TlsOptions = {},
  headers?: Record<string, string>,
): Promise<Contracts> {
  const tls = namedTls(options, (option) => `tls.${option}`);
  const { transport, close } = dial(url, MAX_DESCRIPTOR_BYTES, tls && new Certificates(tls, [url]));
  try {
    return await readAll(asker(ServerReflection, transport, headers)).catch((error) => {
      if (ConnectError.from(error).code !== Code.Unimplemented) throw error;
      return readAll(asker(OlderServerReflection, transport, headers));
    });
  } catch (error) {
    const fault = handshakeFault(error);
    if (fault) {
      throw new CliError(
        `The TLS handshake with ${url.host} failed: ${fault}. Check its URL, CA, certificate and key.`,
      );
    }
    if (!(error instanceof ConnectError || error instanceof HandshakeError)) throw error;
    const { code, rawMessage } = ConnectError.from(error);
    throw new CliError(
      code === Code.Unimplemented
        ? `${url.host} does not offer gRPC reflection. Turn that on, or give its contracts with --proto.`
        : `Cannot read the contracts of ${url.host}: ${rawMessage}. Check --upstream, or use --proto.`,
    );
  } finally {
    close();
  }
}

function asker(service: typeof ServerReflection, transport: Transport, headers?: Record<string, string>): Ask {
  const client = createClient(service, transport);
  return async (messageRequest) => {
    async function* questions(): AsyncIterable<{ messageRequest: Question }> {
      yield { messageRequest };
    }
    const [response] = await Array.fromAsync(client.serverReflectionInfo(questions(), { timeoutMs: 10_000, headers }));
    const answer = response?.messageResponse ?? { case: undefined };
    if (answer.case === "errorResponse") {
      throw new ConnectError(`${answer.value.errorMessage} (${messageRequest?.value})`, Code.NotFound);
    }
    return answer;
  };
}

async function readAll(ask: Ask): Promise<Contracts> {
  const files = new Map<string, FileDescriptorProto>();
  const fetchFiles = async (question: Question): Promise<void> => {
    const answer = await ask(question);
    for (const bytes of answer.case === "fileDescriptorResponse" ? answer.value.fileDescriptorProto : []) {
      const file = fromBinary(FileDescriptorProtoSchema, bytes);
      if (!files.has(file.name)) files.set(file.name, file);
    }
  };

  const listed = await ask({ case: "listServices", value: "*" });
  const names = (listed.case === "listServicesResponse" ? listed.value.service : []).map(({ name }) => name)
    .filter((name) => !/^grpc\.(reflection|health|channelz)\./.test(name));
  if (names.length === 0) {
    throw new CliError("The server lists no service of its own. Give its contracts with --proto.");
  }
  for (const name of names) await fetchFiles({ case: "fileContainingSymbol", value: name });
  // A server may send a file without those that it imports.
  for (const file of files.values()) {
    for (const name of file.dependency) if (!files.has(name)) await fetchFiles({ case: "fileByFilename", value: name });
  }
  repairDescriptors([...files.values()]);
  const contracts = toContracts([...files.values()]);
  return { ...contracts, services: contracts.services.filter(({ typeName }) => names.includes(typeName)) };
}
