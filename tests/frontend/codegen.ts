import type { CodegenConfig } from "@graphql-codegen/cli";

export default {
  schema: "../../graphql/v2.graphql",
  documents: "src/apollo/*.graphql",
  generates: {
    "generated/graphql/": {
      preset: "client",
      presetConfig: { fragmentMasking: false },
      config: {
        strictScalars: true,
        scalars: {
          Int64: { input: "string | number", output: "string" },
          UInt64: { input: "string | number", output: "string" },
          UInt32: "number",
          Double: 'number | "NaN" | "Infinity" | "-Infinity"',
          DateTime: "string",
          Duration: "`${number}s`",
          Bytes: "string",
          FieldMask: { input: "string | string[]", output: "string" },
          JSON: "unknown",
        },
      },
    },
  },
} satisfies CodegenConfig;
