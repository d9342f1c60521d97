// Yoga takes the first type of an `Accept` header that it knows, whatever its weight.
import { isTokenValid, parse } from "content-type";

const LEGACY_JSON = "application/json";
const GRAPHQL_JSON = "application/graphql-response+json";
const EVENTS = "text/event-stream";
const MULTIPART = "multipart/mixed";

interface Range {
  readonly type: string;
  readonly weight: number;
  readonly position: number;
  /** Those beside the weight and the charset. */
  readonly parameters: readonly string[];
}

/** How the parts of a deferred answer travel, and in which version of incremental delivery. */
export interface DeferredFormat {
  readonly multipart: boolean;
  readonly spec: "20220824" | "v0.2";
}

/** What a client reads of the answers that come in parts. */
export interface Formats {
  /** Absent where the client wants one result. */
  readonly deferred?: DeferredFormat;
  /** Whether it takes parts only by a wildcard, as a client does that knows nothing of them. */
  readonly byWildcard?: boolean;
  /** Whether it likes Apollo's multipart protocol best for a subscription. */
  readonly multipartSubscription?: boolean;
  /** Whether there is no HTTP response, so that headers go with the first part. */
  readonly onSocket?: boolean;
}

export interface Accepted extends Formats {
  /** The JSON type that the client likes better, or the older one if it takes neither. */
  readonly json: string;
  /** A header without weights that leads Yoga to the right type. It is empty if no type is acceptable. */
  readonly forYoga: string;
}

export function readAccept(header: string | null): Accepted {
  const ranges = [...rangesOf(header || "*/*")];
  const named = (type: string): Range[] => ranges.filter((range) => range.type === type);
  /** The most exact range decides. */
  const acceptable = (type: string): Range[] => {
    const [range] = [type, `${type.split("/")[0]}/*`, "*/*"].flatMap(named);
    return range?.weight > 0 ? [{ ...range, type }] : [];
  };
  const json = best([LEGACY_JSON, GRAPHQL_JSON].flatMap(acceptable));
  const events = acceptable(EVENTS);
  // A client may list this type once for each protocol that it speaks in it.
  const multiparts = named(MULTIPART).length > 0
    ? named(MULTIPART).filter(({ weight }) => weight > 0)
    : acceptable(MULTIPART);
  const isNamed = ({ type }: Range): boolean => named(type).length > 0;
  const forParts = [...multiparts, ...events].filter((range) => specOf(range) && range.weight >= (json?.weight ?? 0));
  const deferred = best(forParts.filter(isNamed)) ?? best(forParts);
  const apollo = best(multiparts.filter(({ parameters }) => parameters.includes("subscriptionspec=1.0")));
  const rival = events.find((range) => isNamed(range) || range.weight !== apollo?.weight);
  // Yoga takes multipart for a deferred answer whenever that is listed, and JSON for a single result.
  const multipart = deferred?.type === EVENTS ? undefined : deferred ?? best(multiparts.filter(specOf)) ?? apollo;
  const streams = multipart ? [...events, multipart] : events;
  const listed = json && streams.every(({ weight }) => weight <= json.weight) ? [json, ...streams] : streams;
  return {
    json: json?.type ?? LEGACY_JSON,
    forYoga: listed.map(({ type, parameters }) => [type, ...parameters].join(";")).join(", "),
    deferred: deferred && { multipart: deferred.type === MULTIPART, spec: specOf(deferred)! },
    byWildcard: json && deferred && !isNamed(deferred),
    multipartSubscription: apollo && (!rival || best([apollo, rival]) === apollo),
  };
}

function best(ranges: readonly Range[]): Range | undefined {
  return ranges.toSorted((a, b) => b.weight - a.weight || a.position - b.position)[0];
}

/** Nothing for a range that names only subscriptions, or a version that is not known. */
function specOf({ parameters }: Range): DeferredFormat["spec"] | undefined {
  if (parameters.includes("incrementalspec=v0.2")) return "v0.2";
  const namesAnother = parameters.some((parameter) => /^(defer|incremental|subscription)spec=/.test(parameter));
  return !namesAnother || parameters.includes("deferspec=20220824") ? "20220824" : undefined;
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
