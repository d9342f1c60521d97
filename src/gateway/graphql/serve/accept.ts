// Yoga takes the first type of an `Accept` header that it knows, whatever its weight.
import { isTokenValid, parse } from "content-type";

const LEGACY_JSON = "application/json";
const GRAPHQL_JSON = "application/graphql-response+json";
const STREAMS = ["text/event-stream", "multipart/mixed"];

interface Range {
  readonly type: string;
  readonly weight: number;
  readonly position: number;
  /** Those beside the weight and the charset. */
  readonly parameters: readonly string[];
}

export interface Accepted {
  /** The JSON type that the client likes better, or the older one if it takes neither. */
  readonly json: string;
  /** A header without weights that leads Yoga to the right type. It is empty if no type is acceptable. */
  readonly forYoga: string;
}

export function readAccept(header: string | null): Accepted {
  const ranges = [...rangesOf(header || "*/*")];
  /** The most exact range decides. */
  const acceptable = (type: string): Range[] => {
    const [range] = [type, `${type.split("/")[0]}/*`, "*/*"].flatMap((name) => ranges.filter((it) => it.type === name));
    return range?.weight > 0 ? [{ ...range, type }] : [];
  };
  const [json] = [LEGACY_JSON, GRAPHQL_JSON].flatMap(acceptable)
    .sort((a, b) => b.weight - a.weight || a.position - b.position);
  const streams = STREAMS.flatMap(acceptable);
  // Yoga answers a single result in JSON whenever that is listed.
  const listed = json && streams.every(({ weight }) => weight <= json.weight) ? [json, ...streams] : streams;
  return {
    json: json?.type ?? LEGACY_JSON,
    forYoga: listed.map(({ type, parameters }) => [type, ...parameters].join(";")).join(", "),
  };
}

function* rangesOf(header: string): Iterable<Range> {
  for (let position = 0; position < header.length;) {
    const { type, index, parameters: { q, charset = "utf-8", ...others } } = parse(header, {
      comma: true,
      start: position,
    });
    const parameters = Object.entries(others).filter((parts) => parts.every((part) => isTokenValid(part)))
      .map((parts) => parts.join("=").toLowerCase());
    if (/^utf-?8$/i.test(charset)) yield { type, weight: Number(q || 1), position, parameters };
    position = index + 1;
  }
}
