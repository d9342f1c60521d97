version: v2
clean: true
inputs:
  - directory: proto
plugins:
  - local: [deno, run, --allow-env, --allow-read, "@bufbuild/protoc-gen-es"]
    out: src/gen
    opt: [target=ts, import_extension=ts]
  - local: [deno, run, --allow-env, src/cli/protos/comments-plugin.ts]
    out: src/gen
    strategy: all
