import { h } from "./dom.js";
import { copyButton } from "./parts.js";

/** Ways to call an operation: in GraphiQL, with curl and with buf curl. A route has only curl. */
export function examples(operation, { grpc }, token) {
  const { rpc, path, version, internal, unary, needsUser, rpcExample, graphqlExample } = operation;
  if (internal) return h("p", { class: "quiet hint" }, "Only other modules may call this, so there is nothing to try.");
  const signed = token ? [`-H ${quoted(`authorization: Bearer ${token}`)}`] : [];
  const command = (name, lines) => {
    const text = lines.join(" \\\n  ");
    return example(
      name,
      token ? text.replace(token, `${token.slice(0, 16)}…`) : text,
      copyButton(`${name} line`, text),
    );
  };
  const advice = needsUser && !token &&
    h("p", { class: "callout" }, "This needs a signed-in caller. Make a token first.");
  if (path) return [advice, command("curl", routeLines(operation, signed))];
  const data = `-d ${quoted(JSON.stringify(rpcExample))}`;
  return [
    advice,
    graphqlExample && example("GraphQL", graphqlExample, graphiqlLink(version, graphqlExample, token)),
    unary &&
    command("curl", [`curl ${location.origin}/${rpc}`, "-H 'content-type: application/json'", ...signed, data]),
    grpc &&
    command("buf curl", ["buf curl --protocol grpc --http2-prior-knowledge", ...signed, data, `${grpc}/${rpc}`]),
  ];
}

function routeLines({ method, examplePath }, signed) {
  // With `-X HEAD`, curl would wait for a body.
  const options = method === "GET" ? "-i" : method === "HEAD" ? "--head" : `-i -X ${method}`;
  const body = /^(POST|PUT|PATCH|QUERY)$/.test(method) ? ["-H 'content-type: application/json'", "-d '{}'"] : [];
  return [`curl ${options} ${quoted(location.origin + examplePath)}`, ...signed, ...body];
}

function example(title, text, action) {
  return h(
    "section",
    { "aria-label": title },
    h("div", { class: "titled" }, h("h2", {}, title), action),
    h("pre", { tabindex: 0 }, text),
  );
}

function quoted(text) {
  return `'${text.replaceAll("'", "'\\''")}'`;
}

/** GraphiQL takes a query from its address and its headers from storage, which keeps the token out of the history. */
function graphiqlLink(version, query, token) {
  const sign = () => {
    if (token) localStorage.setItem("graphiql:headers", JSON.stringify({ authorization: `Bearer ${token}` }, null, 2));
    else localStorage.removeItem("graphiql:headers");
  };
  const href = `/v${version}/graphql?${new URLSearchParams({ query })}`;
  return h("a", { class: "button", href, target: "_blank", onclick: sign, onauxclick: sign }, "Open in GraphiQL");
}
