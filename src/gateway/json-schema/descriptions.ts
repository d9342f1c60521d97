import type { DescEnum, DescEnumValue, DescField } from "@bufbuild/protobuf";
import type { Comments } from "../contracts/comments.ts";
import type { Constraint, Constraints } from "../contracts/constraints/constraint.ts";

/** The comment on an element of a contract, without the `(-- ... --)` notes that are meant for its authors. */
export function descriptionOf(comments: Comments, fullName: string): string | undefined {
  if (!Object.hasOwn(comments, fullName)) return undefined;
  return comments[fullName].replace(/[ \t]*\(--[^]*?--\)/g, "").replace(/\n{3,}/g, "\n\n").trim() || undefined;
}

/** An enum's comment, and a list of the values that have one or are deprecated. */
export function describeEnum(comments: Comments, desc: DescEnum, values: readonly DescEnumValue[]): string | undefined {
  const lines = values.flatMap(({ name, deprecated }) => {
    const text = [deprecated && "Deprecated.", descriptionOf(comments, `${desc.typeName}.${name}`)].filter(Boolean);
    return text.length > 0 ? [`- \`${name}\`: ${text.join(" ").replace(/\s*\n\s*/g, " ")}`] : [];
  });
  return [descriptionOf(comments, desc.typeName), lines.join("\n")].filter(Boolean).join("\n\n") || undefined;
}

export function namesOf(fields: readonly DescField[]): string {
  return fields.map(({ jsonName }) => `\`${jsonName}\``).join(", ");
}

/** The notes among constraints, and words for the limits that keywords state only in part, which tools do not show. */
export function notesOf(constraints: Constraints, { isLong = false } = {}): string | undefined {
  const sentences = constraints.flatMap((each) => {
    if (each.kind === "note") return [each.text];
    if (each.kind === "unless") return each.constraints.flatMap(inWords);
    return isLong && (each.kind === "min" || each.kind === "max") ? inWords(each) : [];
  });
  return [...new Set(sentences)].join(" ") || undefined;
}

function inWords(constraint: Constraint): string[] {
  switch (constraint.kind) {
    case "size": {
      const { min, max } = constraint;
      const range = !min ? `At most ${max}` : max === undefined ? `At least ${min}` : `From ${min} to ${max}`;
      return min || max !== undefined ? [`${min === max ? `Exactly ${min}` : range} characters.`] : [];
    }
    case "min":
      return [`${constraint.exclusive ? "Above" : "At least"} ${constraint.value}.`];
    case "max":
      return [`${constraint.exclusive ? "Below" : "At most"} ${constraint.value}.`];
    case "in":
      return [`One of ${constraint.values.map((value) => JSON.stringify(String(value))).join(", ")}.`];
    case "pattern":
      return [`Matches \`${constraint.text}\`.`];
    case "format":
      return [`Format: ${constraint.text}.`];
    default:
      return [];
  }
}
