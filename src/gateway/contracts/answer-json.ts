import { clone, type DescMessage, type JsonValue, type Message, type Registry, toJson } from "@bufbuild/protobuf";
import { protoCamelCase, protoSnakeCase } from "@bufbuild/protobuf/reflect";
import { canBeJoined, shownPaths } from "../masks/answers.ts";
import { changeJsonMasks, eachMask, holdsMasks } from "../masks/find.ts";
import { toLibraryPath, undisguised } from "../masks/json-form.ts";
import { JSON_NAMING } from "../masks/paths.ts";
import { findUnwritable, UnwritableError } from "./unwritable.ts";

/** A path that the library refuses to write, so that its mask is found and named. */
const REFUSED = "_";

/** An answer as REST and MCP give it, with the fields that hold their default. @throws UnwritableError */
export function fullJson(desc: DescMessage, answer: Message, registry: Registry): JsonValue {
  if (!holdsMasks(desc)) return write(desc, answer, registry);
  const copy = clone(desc, answer);
  eachMask(desc, copy, (mask, field) => {
    mask.paths = canBeJoined(mask.paths) ? shownPaths(mask.paths, field, JSON_NAMING).map(toLibraryPath) : [REFUSED];
  });
  const json = write(desc, copy, registry);
  changeJsonMasks(desc, json, undisguised);
  return json;
}

/**
 * An answer that Connect's library can write as JSON. Protobuf's libraries refuse a mask with an underscore, so a path
 * keeps the standard form if it has one. @throws UnwritableError
 */
export function writableAnswer(desc: DescMessage, answer: Message, registry: Registry): Message {
  const copy = holdsMasks(desc) ? clone(desc, answer) : answer;
  eachMask(desc, copy, (mask, field) => {
    const shown = shownPaths(mask.paths, field, JSON_NAMING);
    mask.paths = mask.paths.map((path, index) => {
      if (protoSnakeCase(protoCamelCase(path)) === path) return path;
      return shown[index].includes("_") ? REFUSED : protoSnakeCase(shown[index]);
    });
  });
  write(desc, copy, registry);
  return copy;
}

function write(desc: DescMessage, answer: Message, registry: Registry): JsonValue {
  try {
    return toJson(desc, answer, { registry, alwaysEmitImplicit: true });
  } catch (error) {
    const failed = findUnwritable(desc, answer, registry);
    throw failed ? new UnwritableError(failed, error) : error;
  }
}
