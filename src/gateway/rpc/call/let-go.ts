// Waits on: a Connect client that does not race each read of a stream against one promise, which keeps every result.

/** The messages of one of the library's streams. Each is taken out of the result that the library holds until the end. */
export function lettingGo<Item>(messages: AsyncIterable<Item>): AsyncIterable<Item> {
  const source = messages[Symbol.asyncIterator]();
  const next = async (): Promise<IteratorResult<Item>> => {
    const held = await source.next();
    const step = { ...held };
    held.value = undefined;
    return step;
  };
  return { [Symbol.asyncIterator]: () => ({ next, return: source.return?.bind(source) }) };
}
