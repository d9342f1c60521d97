/** The layers that each layer may import, beside itself. */
const BELOW = {
  mediator: [],
  gateway: ["mediator"],
  storage: ["mediator"],
  messaging: ["mediator", "storage"],
  stores: ["mediator", "storage"],
  host: ["mediator", "gateway", "storage", "messaging", "stores"],
};
const TOP = ["cli", "testing", "console"];
const ENTRIES = ["mod.ts", "edge.ts", "authoring.ts", "serve.ts"];
const PORTABLE = ["mediator", "gateway"];
const NOT_PORTABLE =
  /^node:|^(npm:)?(drizzle-orm|postgres|pg|ioredis|@electric-sql\/pglite|@connectrpc\/connect-node)([/@]|$)/;

/** Such as "storage", "modules/orders", "gen" or "mod.ts". */
function partOf(path) {
  const [, first, second] = path.split("/");
  return first === "modules" ? `modules/${second}` : first;
}

function problemOf(from, to) {
  const source = partOf(from);
  const inShop = (part) => part.startsWith("modules/") || part === "gen" || part === "main.ts";
  if (!to.startsWith("src/")) {
    if (to.startsWith("tests/")) return "source imports a test";
    return PORTABLE.includes(source) && NOT_PORTABLE.test(to) ? "this layer must run at the edge" : undefined;
  }
  const target = partOf(to);
  const inside = (folder) => from.startsWith(`src/${folder}/`);
  if (source === "gateway" && !inside("gateway/intake") && to === "src/mediator/dispatch/mediator.ts") {
    return "a transport passes by the intake";
  }
  if (source === target) return undefined;
  if (inShop(source)) {
    if (target.startsWith("modules/") || target === "main.ts") {
      return source === "main.ts" ? undefined : "a module imports another module";
    }
    return target === "mod.ts" || target === "gen" || (target === "testing" && from.endsWith(".test.ts"))
      ? undefined
      : "the shop imports past the public API";
  }
  if (inShop(target)) return "the framework imports the shop";
  if (source === "serve.ts" && target === "console") return undefined;
  const allowed = ENTRIES.includes(source) || TOP.includes(source)
    ? [...Object.keys(BELOW), ...ENTRIES]
    : BELOW[source];
  return allowed?.includes(target) ? undefined : "the import points the wrong way";
}

/** Every `[from, to]` that breaks a rule, as a line. Files are paths from the project's root, and packages are names. */
export function brokenRules(imports) {
  return imports.flatMap(([from, to]) => {
    const problem = problemOf(from, to);
    return problem ? [`${from} -> ${to}: ${problem}`] : [];
  });
}

/** The circles among some imports, each as a line. */
export function circles(imports) {
  const targets = Map.groupBy(imports, ([from]) => from);
  const found = [];
  const done = new Set();
  const visit = (file, trail) => {
    if (trail.includes(file)) return found.push([...trail.slice(trail.indexOf(file)), file].join(" -> "));
    if (done.has(file)) return;
    for (const [, to] of targets.get(file) ?? []) visit(to, [...trail, file]);
    done.add(file);
  };
  for (const file of targets.keys()) visit(file, []);
  return found;
}
