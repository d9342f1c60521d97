import { type Entry, PathTable } from "../paths/table.ts";
import { pathFor } from "../paths/template.ts";
import { type Binding, bindingName, type Findings, report } from "./bindings.ts";
import { WHERE_ANNOTATED } from "./options.ts";

/** A method and a path, with the versions of an operation that are served there, oldest first. */
export interface Place extends Entry {
  readonly bindings: Binding[];
}

/** Bindings of one shape share a place if they are versions in one module. Others collide, as routes do. */
export function placesOf(
  bindings: readonly Binding[],
  reservedFor: (path: string) => string | undefined,
  findings: Findings,
): Place[] {
  const table = new PathTable<Place>();
  const places: Place[] = [];
  const sampleOf = ({ template }: Entry | Binding): string => pathFor(template, () => "{}");
  for (const binding of bindings.toSorted((a, b) => a.endpoint.info.version - b.endpoint.info.version)) {
    const { method, template, endpoint } = binding;
    const reserved = endpoint.exposure.http === WHERE_ANNOTATED && reservedFor(sampleOf(binding));
    if (reserved) {
      report(findings, endpoint, `${bindingName(binding)} collides with ${reserved}.`);
      continue;
    }
    const place: Place = { method, template, safe: endpoint.info.kind === "query", bindings: [binding] };
    const taken = table.add(place);
    const other = taken?.bindings.at(-1)?.endpoint;
    if (other === endpoint) {
      report(findings, endpoint, `${bindingName(binding)} repeats a path of its own. Remove one.`);
    } else if (other?.module === endpoint.module && other.info.version < endpoint.info.version) {
      taken!.bindings.push(binding);
    } else places.push(place);
  }
  for (const { bindings: [binding] } of places) {
    const { segments } = binding.template;
    if (!segments.slice(0, -1).includes("**")) continue;
    const found = table.find(binding.method, sampleOf(binding))?.entry.bindings[0];
    if (found && found !== binding) {
      findings.notices.push(`${bindingName(binding)} loses the paths that ${bindingName(found)} also matches.`);
    }
  }
  return places;
}
