/** The GraphiQL page, with its scripts inside it so that it works offline. They are large, and loaded at first use. */
export async function renderGraphiql(): Promise<string> {
  const { renderGraphiQL } = await import("@graphql-yoga/render-graphiql");
  return renderGraphiQL({ title: "Tenon GraphiQL", subscriptionsProtocol: "SSE", shouldPersistHeaders: true });
}
