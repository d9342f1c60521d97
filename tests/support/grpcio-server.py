# The process that grpcio.ts starts. It needs no generated code. SIGTERM stops it gracefully.
import base64, json, os, signal, sys, time
from concurrent.futures import ThreadPoolExecutor

import grpc
from google.protobuf import descriptor_pb2, descriptor_pool, json_format, message_factory

with open(sys.argv[1]) as file:
    plan = json.load(file)
pool = descriptor_pool.DescriptorPool()
files = [descriptor_pb2.FileDescriptorProto.FromString(base64.b64decode(text)) for text in plan["files"]]
for file in files:
    pool.Add(file)
class_of = getattr(message_factory, "GetMessageClass", None) or message_factory.MessageFactory(pool).GetPrototype


def message(type_name, /, **fields):
    return class_of(pool.FindMessageTypeByName(type_name.lstrip(".")))(**fields)


def handler_of(method, function):
    def serialize(answer):
        if isinstance(answer, dict):
            answer = json_format.ParseDict(answer, message(method.output_type), descriptor_pool=pool)
        return answer.SerializeToString()

    sides = ["stream" if streams else "unary" for streams in (method.client_streaming, method.server_streaming)]
    make = getattr(grpc, "_".join(sides) + "_rpc_method_handler")
    return make(function, type(message(method.input_type)).FromString, serialize)


scope = {"grpc": grpc, "time": time, "message": message}
exec(plan["source"], scope)
server = grpc.server(ThreadPoolExecutor(32), options=list(plan["options"].items()))
for file in files:
    for service in file.service:
        name = f"{file.package}.{service.name}".lstrip(".")
        handlers = {one.name: handler_of(one, scope[one.name]) for one in service.method if one.name in scope}
        if name in plan["names"]:
            server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler(name, handlers)])

tls = {name: text.encode() for name, text in plan.get("tls", {}).items()}
if tls:
    credentials = grpc.ssl_server_credentials([(tls["key"], tls["cert"])], tls.get("ca"), "ca" in tls)
    port = server.add_secure_port(plan["address"], credentials)
else:
    port = server.add_insecure_port(plan["address"])
server.start()
signal.signal(signal.SIGTERM, lambda *_: server.stop(20))
print("port", port)

# It must not outlive a test process that was killed.
parent = os.getppid()
while server.wait_for_termination(0.2) and os.getppid() == parent:
    pass
os._exit(0)
