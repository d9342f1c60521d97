import type { DescMethod } from "@bufbuild/protobuf";
import { type Module, operationsOf } from "../../../mediator/declare/module.ts";
import { methodName } from "../../../mediator/declare/operation.ts";
import { type OptionNames, refuseUnknown } from "../../../mediator/declare/options.ts";
import type { FieldOptions, GraphqlCustomization, GraphqlOptions } from "./options.ts";

const OF_FIELD: OptionNames<FieldOptions<DescMethod>> = {
  name: true,
  result: true,
  as: true,
  connection: true,
  count: true,
  upload: true,
};
const OF_MODULE: OptionNames<GraphqlCustomization> = {
  types: true,
  joins: true,
  entities: true,
  references: true,
  directives: true,
  extend: true,
};
const OF_APPLICATION: OptionNames<GraphqlOptions> = { ...OF_MODULE, mapping: true, federation: true, plugins: true };

/** Checks each `graphql` option. The mediator, where operations and modules are declared, does not know their names. */
export function refuseUnknownGraphqlOptions(options: GraphqlOptions, modules: readonly Module[]): void {
  refuseUnknown("The graphql of the application", options, OF_APPLICATION);
  for (const module of modules) {
    refuseUnknown(`The graphql of module "${module.name}"`, module.graphql, OF_MODULE);
    for (const { method, exposure } of operationsOf(module)) {
      refuseUnknown(`The graphql of ${methodName(method)}`, exposure.graphql, OF_FIELD);
      const upload = typeof exposure.graphql === "object" && exposure.graphql.upload;
      refuseUnknown(`The upload of ${methodName(method)}`, upload, { maxBytes: true });
    }
  }
}
