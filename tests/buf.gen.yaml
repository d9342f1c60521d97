version: v2
clean: true
inputs:
  - directory: tests/proto
plugins:
  - local: [deno, run, --allow-env, --allow-read, "@bufbuild/protoc-gen-es"]
    out: tests/gen
    opt: [target=ts, import_extension=ts]
  - local: [deno, run, --allow-env, src/cli/protos/comments-plugin.ts]
    out: tests/gen
    strategy: all
