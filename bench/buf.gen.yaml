version: v2
clean: true
inputs:
  - directory: bench/proto
plugins:
  - local: [deno, run, --allow-env, --allow-read, "@bufbuild/protoc-gen-es"]
    out: bench/gen
    opt: [target=ts, import_extension=ts]
  # The peers' copy resolves its imports among their own dependencies.
  - local: [deno, run, --allow-env, --allow-read, "@bufbuild/protoc-gen-es"]
    out: bench/peers/gen
    opt: [target=ts, import_extension=ts]
    types:
      - bench.catalog.v1.CatalogService.GetProduct
      - bench.orders.v1.OrderPlaced
      - bench.stopwatch.v1.StopwatchService
