import type { DescMethod } from "@bufbuild/protobuf";
import { MAX_NAME_LENGTH, snakeCase } from "../../gateway/mcp/tools.ts";
import { versionOf } from "../../mediator/declare/versions.ts";
import { distinctNames } from "./upstream-methods.ts";

const VERSION = /(^|\.)v[1-9]\d*(p\d+)?((alpha|beta|test)\w*)?(?=\.)/;

/** Valid and distinct tool names, for the newest version of each method. A contract of others cannot be corrected. */
export function toolNames(methods: readonly DescMethod[]): Map<DescMethod, string> {
  const versions = Map.groupBy(methods, ({ parent, name }) => `${parent.typeName.replace(VERSION, "")}.${name}`);
  const newest = [...versions.values()].map((same) => same.toSorted(byAge).at(-1)!);
  const taken = new Set<string>();
  const claim = (wanted: string): string => {
    for (let count = 1;; count++) {
      const suffix = count === 1 ? "" : `_${count}`;
      const name = wanted.slice(0, MAX_NAME_LENGTH - suffix.length) + suffix;
      if (!taken.has(name)) return (taken.add(name), name);
    }
  };
  return new Map([...distinctNames(newest)].map(([method, name]) => [method, claim(snakeCase(name))]));
}

/** `v1alpha` comes before `v1beta`, and that before `v1`. */
function byAge(a: DescMethod, b: DescMethod): number {
  const stage = ({ parent }: DescMethod): string => VERSION.exec(parent.typeName)?.[3] ?? "z";
  return versionOf(a) - versionOf(b) || stage(a).localeCompare(stage(b), "en", { numeric: true });
}
