version: v2
clean: true
inputs:
  - directory: src/gateway/rpc/standard/proto
plugins:
  - local: [deno, run, --allow-env, --allow-read, "@bufbuild/protoc-gen-es"]
    out: src/gateway/rpc/standard/gen
    opt: [target=ts, import_extension=ts]
