/** One step of a shape. It is never an object, so the trie keeps no table, alias or value alive. */
export type Token = string | number | boolean | undefined;

/** About what V8 takes for a node, with its entry in a map. */
const NODE_BYTES = 160;

export class TrieNode<Value> {
  /** Most nodes have one child, which is found without a map. */
  token: Token = undefined;
  first: TrieNode<Value> | undefined = undefined;
  others: Map<Token, TrieNode<Value>> | undefined = undefined;
  value: Value | undefined = undefined;
}

/** Values by sequences of tokens. When it is full it starts afresh, and what is still in use comes back at once. */
export class Trie<Value> {
  root: TrieNode<Value> = new TrieNode();
  bytes = 0;
  readonly #maxBytes: number;

  constructor(maxBytes: number) {
    this.#maxBytes = maxBytes;
  }

  /** Finds or adds the node after `node`. */
  child(node: TrieNode<Value>, token: Token): TrieNode<Value> {
    if (node.token === token && node.first) return node.first;
    return node.others?.get(token) ?? this.#add(node, token);
  }

  store(node: TrieNode<Value>, value: Value, bytes: number): void {
    node.value = value;
    this.#charge(bytes);
  }

  #add(node: TrieNode<Value>, token: Token): TrieNode<Value> {
    const child = new TrieNode<Value>();
    if (node.first) (node.others ??= new Map()).set(token, child);
    else [node.token, node.first] = [token, child];
    this.#charge(NODE_BYTES + (typeof token === "string" ? 2 * token.length : 0));
    return child;
  }

  #charge(bytes: number): void {
    this.bytes += bytes;
    if (this.bytes > this.#maxBytes) [this.root, this.bytes] = [new TrieNode(), 0];
  }
}
