version: v2
clean: true
plugins:
  - local: [deno, run, --allow-env, --allow-read, "@bufbuild/protoc-gen-es"]
    out: src/gen
    opt: [target=ts, import_extension=ts]
  - local: [deno, run, --allow-env, src/cli/comments-plugin.ts]
    out: src/gen
    strategy: all
