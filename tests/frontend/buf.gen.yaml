version: v2
inputs:
  - directory: ../../proto
  - proto_file: ../../src/gateway/rpc/standard/proto/google/rpc/error_details.proto
plugins:
  - local: protoc-gen-es
    out: generated/rpc
    opt: [target=ts]
    strategy: all
