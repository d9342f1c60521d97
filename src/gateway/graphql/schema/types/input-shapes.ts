import type { DescField, DescMessage } from "@bufbuild/protobuf";
import { FeatureSet_FieldPresence as Presence } from "@bufbuild/protobuf/wkt";
import type { MethodEndpoint } from "../../../../mediator/dispatch/endpoint.ts";
import { FIELD_MASK, subjectBeside } from "../../../../mediator/values/update-mask.ts";
import { has } from "../../../contracts/constraints/constraint.ts";
import { type Demands, demandsOf, demandsOfField, demandsOfItems } from "../../../contracts/constraints/constraints.ts";
import { hasBehavior } from "../../../contracts/constraints/options.ts";
import { isScalarMessage, type Member, type Model } from "../model/model.ts";
import { wordsOf } from "../model/names.ts";
import { onlyReads } from "../roots/place.ts";
import { identifies, inferredMask } from "../roots/update-mask.ts";

/** The fields that a message takes in some place of a request. Places that agree share an input type. */
export interface Shape {
  readonly desc: DescMessage;
  readonly use: Use;
  readonly fields: ShapeField[];
}

export interface ShapeField {
  readonly member: Member;
  required: boolean;
  /** That of its values, unless they are scalars. */
  readonly shape: Shape | undefined;
}

interface Use {
  readonly demands: Demands;
  /** Whether it is the request itself. */
  readonly isRoot?: boolean;
  /** Whether it is what a mask updates. */
  readonly isPatch?: boolean;
  /** Whether it may stand for something that exists, which it then names by fields that are otherwise output only. */
  readonly exists?: boolean;
}

const CREATES = new Set(["create", "add", "insert", "new", "register"]);

export class InputShapes {
  readonly #model: Model;
  /** Those that no validator speaks of. Only these can hold themselves. */
  readonly #shared = new Map<string, Shape>();
  readonly #unfilled: Shape[] = [];

  constructor(model: Model) {
    this.#model = model;
  }

  ofRequest(route: MethodEndpoint): Shape {
    const { mapping, validates } = this.#model;
    const { input, name } = route.method;
    if (!mapping.exactTypes) return this.ofMessage(input);
    // An existing service is taken to enforce its own rules.
    const demands = demandsOf(route, validates || Boolean(route.spec.upstream), { runsOwnCode: false });
    const exists = !wordsOf(name).some((word) => CREATES.has(word)) || wordsOf(name).includes("or");
    return this.#filled(this.#shape(input, { demands, isRoot: true, exists }), route);
  }

  /** By its contract alone, and whole. */
  ofMessage(desc: DescMessage, rules = false): Shape {
    return this.#filled(this.#shape(desc, { demands: { constraints: [], rules, partial: false } }));
  }

  #shape(desc: DescMessage, use: Use): Shape {
    const { demands: { constraints, rules, partial }, isRoot, isPatch, exists } = use;
    const key = [desc.typeName, ...[rules, partial, isPatch, exists].map(Boolean)].join();
    const shares = !isRoot && !has(constraints, "field");
    if (shares && this.#shared.has(key)) return this.#shared.get(key)!;
    const shape = { desc, use, fields: [] };
    if (shares) this.#shared.set(key, shape);
    this.#unfilled.push(shape);
    return shape;
  }

  /** A loop, since chains can be long. */
  #filled(root: Shape, route?: MethodEndpoint): Shape {
    for (const shape of this.#unfilled) {
      shape.fields.push(
        ...this.#model.members(shape.desc).flatMap((member) => this.#field(shape, member, route) ?? []),
      );
    }
    // GraphQL refuses an input that could never be written. What a validator speaks of always has an end.
    const endless = this.#unfilled.splice(0).filter(({ use }) => !has(use.demands.constraints, "field"))
      .flatMap(({ desc, fields }) => fields.filter((field) => mustHold(field) && leadsTo(field.shape!, desc)));
    for (const field of endless) field.required = false;
    return root;
  }

  #field({ desc, use }: Shape, member: Member, route: MethodEndpoint | undefined): ShapeField | undefined {
    const { field } = member;
    const message = field.message && !isScalarMessage(field.message) ? field.message : undefined;
    if (!this.#model.mapping.exactTypes || field.kind === "extension") {
      const shape = message && this.#shape(message, { demands: { ...use.demands, constraints: [] } });
      return { member, shape, required: field.presence === Presence.LEGACY_REQUIRED && !message };
    }
    const own = demandsOfField(use.demands, field);
    const writes = route !== undefined && !onlyReads(route, this.#model.mapping);
    const isInferred = writes && use.isRoot && field === inferredMask(route);
    const required = has(own.constraints, "required") && !field.oneof && !isInferred;
    if (hasBehavior(field, "OUTPUT_ONLY") && !required && !(use.exists && identifies(field))) return undefined;
    if (!message) return { member, required, shape: undefined };

    const mask = writes ? desc.fields.find(isWriteMask) : undefined;
    const demands = field.fieldKind === "message" ? own : demandsOfItems(own);
    const shape = this.#shape(message, {
      demands: mask ? { ...demands, partial: true } : demands,
      isPatch: mask && subjectBeside(mask, route!.method) === field,
      exists: mask !== undefined || (use.isRoot && use.exists),
    });
    return { member, required, shape };
  }
}

function isWriteMask({ message, name }: DescField): boolean {
  return message?.typeName === FIELD_MASK && !/read|response|return|view/i.test(name);
}

function mustHold({ required, shape, member }: ShapeField): boolean {
  return required && shape !== undefined && member.field.fieldKind === "message";
}

function leadsTo(from: Shape, to: DescMessage): boolean {
  const reached = new Set([from]);
  for (const { fields } of reached) for (const field of fields.filter(mustHold)) reached.add(field.shape!);
  return [...reached].some(({ desc }) => desc === to);
}

/** Whether two shapes of one message take the same values, at every depth. */
export function agree(first: Shape, second: Shape): boolean {
  const pairs: [Shape, Shape][] = [[first, second]];
  const seen = new Map<Shape, Set<Shape>>();
  for (const [a, b] of pairs) {
    if (a === b || seen.get(a)?.has(b)) continue;
    seen.set(a, (seen.get(a) ?? new Set()).add(b));
    if (Boolean(a.use.isPatch) !== Boolean(b.use.isPatch) || a.fields.length !== b.fields.length) return false;
    for (const [index, { member, required, shape }] of a.fields.entries()) {
      const other = b.fields[index];
      if (member !== other.member || required !== other.required) return false;
      if (shape) pairs.push([shape, other.shape!]);
    }
  }
  return true;
}
