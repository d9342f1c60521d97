import {
  type ArgumentNode,
  type DocumentNode,
  type FieldNode,
  type FragmentDefinitionNode,
  Kind,
  type SelectionSetNode,
} from "graphql";

/** Comparing arguments sorts and prints them, which takes far longer than comparing names. */
const STEPS_PER_ARGUMENT = 10;
const CHARACTERS_PER_STEP = 2;

/**
 * How many steps validating a document would take. Validation compares every two fields that share a place in the
 * response, and every two fragments that meet, so its time can grow with the square of the document, and faster where
 * fragments multiply. This count stops once it is past `limit`. The document need not be valid.
 */
export function stepsToValidate({ definitions }: DocumentNode, limit: number): number {
  const fragments = new Map<string, FragmentDefinitionNode>();
  for (const node of definitions) if (node.kind === Kind.FRAGMENT_DEFINITION) fragments.set(node.name.value, node);
  let steps = 0;

  const merge = (sets: readonly Spread<SelectionSetNode>[]): void => {
    const places = new Map<string, Spread<FieldNode>[]>();
    let [spreads, fields, inlined] = [0, 0, 0];
    const collect = ({ selections }: SelectionSetNode, trail: Trail | undefined, inlines: number): void => {
      for (const node of selections) {
        if (++steps > limit) return;
        if (node.kind === Kind.FIELD) {
          const key = (node.alias ?? node.name).value;
          (places.get(key) ?? places.set(key, []).get(key)!).push({ node, trail });
          fields++;
        } else if (node.kind === Kind.INLINE_FRAGMENT) {
          inlined = Math.max(inlined, inlines + 1);
          collect(node.selectionSet, trail, inlines + 1);
        } else {
          const fragment = fragments.get(node.name.value);
          spreads++;
          let outer = trail;
          for (; outer && outer.fragment !== fragment; outer = outer.outer) steps++;
          if (fragment && !outer) collect(fragment.selectionSet, { fragment, outer: trail }, inlines);
        }
      }
    };
    for (const { node, trail } of sets) collect(node, trail, 0);
    // The fields of an inline fragment are compared again for each one around it.
    const rounds = 1 + inlined;
    steps += rounds * (pairs(spreads) + fields + spreads * fields / 10);
    for (const same of places.values()) {
      const size = same.reduce((sum, { node }) => sum + sizeOf(node.arguments), 0);
      steps += rounds * (pairs(same.length) + (same.length - 1) * size);
      if (steps > limit) return;
      const inner = same.flatMap(({ node, trail }) => node.selectionSet ? { node: node.selectionSet, trail } : []);
      if (inner.length > 0) merge(inner);
    }
  };
  for (const node of definitions) {
    if (steps <= limit && "selectionSet" in node) merge([{ node: node.selectionSet, trail: undefined }]);
  }
  return steps;
}

/** The fragments that led to a node, so that a cycle is followed only once. */
interface Trail {
  readonly fragment: FragmentDefinitionNode;
  readonly outer: Trail | undefined;
}

interface Spread<Node> {
  readonly node: Node;
  readonly trail: Trail | undefined;
}

function pairs(count: number): number {
  return count * (count - 1) / 2;
}

function sizeOf(args: readonly ArgumentNode[] | undefined): number {
  let size = 0;
  for (const { loc } of args ?? []) size += STEPS_PER_ARGUMENT + (loc ? loc.end - loc.start : 0) / CHARACTERS_PER_STEP;
  return size;
}
