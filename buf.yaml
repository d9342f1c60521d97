version: v2
modules:
  - path: proto
    lint:
      use: [STANDARD]
  # The standard protocols that the gateway speaks. Their names are not ours to choose.
  - path: src/gateway/rpc/standard/proto
    lint:
      use: [MINIMAL]
