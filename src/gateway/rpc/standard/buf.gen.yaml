version: v2
clean: true
inputs:
  - directory: src/gateway/rpc/standard/proto
  # The declarations that the CLI supplies to applications.
  - directory: src/cli/protos/standard
    paths:
      - src/cli/protos/standard/google/api/annotations.proto
      - src/cli/protos/standard/google/api/http.proto
      - src/cli/protos/standard/google/api/httpbody.proto
plugins:
  - local: [deno, run, --allow-env, --allow-read, "@bufbuild/protoc-gen-es"]
    out: src/gateway/rpc/standard/gen
    opt: [target=ts, import_extension=ts]
