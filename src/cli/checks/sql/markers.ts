import { distance } from "fastest-levenshtein";
import { scan } from "libpg-query";
import { Buffer } from "node:buffer";
import type { Marker, Migration } from "../../../storage/migrations/files.ts";
import type { ParsedStatement } from "../../../storage/migrations/statements.ts";
import { suggestion } from "../../arguments.ts";
import type { Finding } from "../finding.ts";
import { RULES } from "./rules.ts";

export type Remark = Omit<Finding, "check" | "file">;

const NAMES: readonly Marker["name"][] = ["no-transaction", "breaking", "accept"];
const MARKERS = 'The markers are "-- tenon: no-transaction", "-- tenon: breaking" and "-- tenon: accept RULE".';

/** The first word after `accept`. The rest is its author's reason. */
function ruleOf({ rest }: Marker): string {
  return (/\w+(-\w+)*/.exec(rest)?.[0] ?? "").toLowerCase().replaceAll("_", "-");
}

/** Whether a marker for the rule stands beside the statement, or between it and the one before. */
export function isAccepted(
  { markers }: Migration,
  rule: string,
  { statement, all }: { statement: ParsedStatement; all: readonly ParsedStatement[] },
): boolean {
  const end = ({ line, text }: ParsedStatement): number => line + text.split("\n").length - 1;
  return markers.some((marker) =>
    marker.name === "accept" && ruleOf(marker) === rule && marker.line <= end(statement) &&
    (marker.line >= statement.line || all.find((each) => end(each) >= marker.line)?.line === statement.line)
  );
}

/** Comments that are meant for Tenon, and that it does not understand. */
export async function misspeltMarkers({ sql, markers }: Migration): Promise<Remark[]> {
  const remarks: Remark[] = markers.filter((marker) => marker.name === "accept").flatMap((marker) => {
    const rule = ruleOf(marker);
    if (Object.hasOwn(RULES, rule)) return [];
    const message = rule ? `There is no rule "${rule}".${suggestion(rule, Object.keys(RULES))}` : "This names no rule.";
    return [{ line: marker.line, message, fix: "Copy the comment from the notice that it is to accept." }];
  });
  const bytes = Buffer.from(sql);
  // Text that cannot be scanned has a finding already.
  const { tokens } = await scan(sql).catch(() => ({ tokens: [] }));
  for (const { tokenName, text, start } of tokens) {
    if (!tokenName.endsWith("COMMENT")) continue;
    const line = bytes.toString("utf8", 0, start).split("\n").length;
    const [, to = "", colon, word = ""] =
      /^(?:--> statement-breakpoint)?[-/*\s]*(\w+)\s*(:?)[\s-]*((?:no )?[\w-]*)/.exec(text.toLowerCase()) ?? [];
    if (distance(to, "tenon") > 2 || markers.some((marker) => marker.line === line)) continue;
    const meant = NAMES.find((name) => distance(word, name) <= (colon ? 3 : 0));
    if (meant && (colon || distance(to, "tenon") <= 1)) {
      remarks.push({ line, message: `This is not a marker. Did you mean "-- tenon: ${meant}"?`, fix: MARKERS });
    } else if (to === "tenon" && colon) {
      // It may be plain prose.
      remarks.push({
        line,
        message: `There is no marker "${word}", so this does nothing.`,
        fix: MARKERS,
        notice: true,
      });
    }
  }
  return remarks;
}
