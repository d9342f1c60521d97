import {
  type ASTNode,
  BREAK,
  type DirectiveNode,
  type DocumentNode,
  type FieldNode,
  type FragmentDefinitionNode,
  getOperationAST,
  type InlineFragmentNode,
  Kind,
  type SelectionSetNode,
  visit,
} from "graphql";

/** The response key of the field that `withNoEmptyFragments` adds. */
export const FILLER = "__deferred";

const FILLER_FIELD: FieldNode = {
  kind: Kind.FIELD,
  alias: { kind: Kind.NAME, value: FILLER },
  name: { kind: Kind.NAME, value: "__typename" },
};

export const isDefer = ({ name }: DirectiveNode): boolean => name.value === "defer";
const isStream = ({ name }: DirectiveNode): boolean => name.value === "stream";
const isIncremental = (node: DirectiveNode): boolean => isDefer(node) || isStream(node);

/** These are pure functions of a document, so applications can share what they remember. */
function memoized<T>(compute: (document: DocumentNode) => T): (document: DocumentNode) => T {
  const known = new WeakMap<DocumentNode, T>();
  return (document) => known.get(document) ?? known.set(document, compute(document)).get(document)!;
}

function has(document: DocumentNode, matches: (node: DirectiveNode) => boolean): boolean {
  let found = false;
  visit(document, {
    Directive(node) {
      found = matches(node);
      return found ? BREAK : undefined;
    },
  });
  return found;
}

function fragmentsOf({ definitions }: DocumentNode): Map<string, FragmentDefinitionNode> {
  return new Map(
    definitions.flatMap((node) => node.kind === Kind.FRAGMENT_DEFINITION ? [[node.name.value, node]] : []),
  );
}

/** Whether a document may be answered in parts. Only an application's plugin makes `@stream` valid. */
export const asksForParts: (document: DocumentNode) => boolean = memoized((document) => has(document, isIncremental));

export const streamsLists: (document: DocumentNode) => boolean = memoized((document) => has(document, isStream));

/** The document that asks for the same in one piece. */
export const inOnePiece: (document: DocumentNode) => DocumentNode = memoized((document) =>
  visit(document, { Directive: (node) => isIncremental(node) ? null : undefined })
);

/**
 * GraphQL sends nothing for a deferred fragment that holds only other deferred ones, and Relay waits for it before it
 * reads those. This gives a field to each labelled fragment that may have none.
 */
export const withNoEmptyFragments: (document: DocumentNode) => DocumentNode = memoized((document) => {
  const fragments = fragmentsOf(document);
  const needsFiller = (directives: readonly DirectiveNode[] = [], { selections }: SelectionSetNode): boolean =>
    directives.some((node) => isDefer(node) && node.arguments?.some(({ name }) => name.value === "label")) &&
    !selections.some((node) => node.kind === Kind.FIELD && !node.directives?.length);
  const filled = ({ selections }: Pick<SelectionSetNode, "selections">): SelectionSetNode => ({
    kind: Kind.SELECTION_SET,
    selections: [FILLER_FIELD, ...selections],
  });
  return visit(document, {
    InlineFragment: {
      leave: (node): ASTNode =>
        needsFiller(node.directives, node.selectionSet) ? { ...node, selectionSet: filled(node.selectionSet) } : node,
    },
    FragmentSpread: {
      leave({ directives, ...spread }): InlineFragmentNode | undefined {
        const { typeCondition, selectionSet } = fragments.get(spread.name.value)!;
        if (!needsFiller(directives, selectionSet)) return undefined;
        return {
          kind: Kind.INLINE_FRAGMENT,
          typeCondition,
          directives,
          selectionSet: filled({ selections: [spread] }),
        };
      },
    },
  });
});

/** How often a valid operation says `@defer`, with its fragments expanded. */
export function countDeferred(document: DocumentNode, operationName: string | null | undefined): number {
  const fragments = fragmentsOf(document);
  const known = new Map<SelectionSetNode, number>();
  const count = (set: SelectionSetNode | undefined): number => {
    if (!set) return 0;
    if (known.has(set)) return known.get(set)!;
    let sum = 0;
    for (const node of set.selections) {
      const { selectionSet } = node.kind === Kind.FRAGMENT_SPREAD ? fragments.get(node.name.value)! : node;
      sum += (node.directives?.some(isDefer) ? 1 : 0) + count(selectionSet);
    }
    known.set(set, sum);
    return sum;
  };
  return count(getOperationAST(document, operationName)?.selectionSet);
}
