import { anyone, authenticated, role, route } from "@tenon/core";
import assert from "node:assert/strict";
import { checkRoutes } from "../../src/cli/checks/routes.ts";
import { readRoute } from "../../src/cli/generators/route.ts";
import { ROOT } from "../support/places.ts";
import { runDeno, spawn } from "../support/processes.ts";
import { emptyProject } from "./project.ts";

Deno.test("a route is read however it is typed, and named for its method and its path", () => {
  for (
    const [words, flags] of [
      [["shop", "PUT", "/products/{id}/image"], {}],
      [["shop", "put", " /products/{id}/image\r"], {}],
      [["shop", "Put  /products/{id}/image"], {}],
      [["put", "/products/{id}/image"], { module: "shop" }],
    ]
  ) {
    const { module, method, path, names } = readRoute(words, flags);
    assert.deepEqual([module, method, path, names.camel], [
      "shop",
      "PUT",
      "/products/{id}/image",
      "putProductsByIdImage",
    ]);
  }
  for (
    const [path, name] of [
      ["/", "get-root"],
      ["/robots.txt", "get-robots-txt"],
      ["/v1/{userId}:export", "get-v1-by-user-id-export"],
      ["/files/**", "get-files-any"],
      ["/caf%C3%A9/menü", "get-cafe-menu"],
      ["/商品", "get"],
      [`/${"a".repeat(300)}`, `get-${"a".repeat(56)}`],
    ]
  ) assert.equal(readRoute(["get", path], {}).names.kebab, name);
});

Deno.test("a route that cannot be read is refused with the fix", () => {
  for (
    const [words, message] of [
      [[], /Give a module, a method and a path/],
      [["shop", "/a", "GET"], /Give a module, a method and a path/],
      [["shop", "GET", "/a", "/b"], /in quotes/],
      [["shop", "/a"], /"shop" is not one of GET/],
      [["pots", "/a"], /Did you mean "POST"/],
      [["GET", "a"], /Write "\/a"/],
      [["GET", "/a/:id"], /Write "\/a\/\{id\}"/],
      [["GET", "/a?b=1"], /Leave the query out/],
      [["GET", "/../a"], /no request can name/],
      [["GET", "/a\nb"], /control character/],
      [["GET", "/a\u202eb"], /control character/],
    ]
  ) assert.throws(() => readRoute(words, {}), { exitCode: 2, message });
});

Deno.test("a route is gone when a request that it took finds no successor", async () => {
  const moduleOf = (name, routes) => ({
    name,
    handlers: routes.map((each) => {
      const [text, options] = [each].flat();
      return route(...text.split(" "), { access: authenticated, handle: () => new Response(), ...options });
    }),
  });
  const open = { access: anyone };
  for (
    const [before, after, expected] of [
      [["GET /a/{id}"], ["get /a/{name}/"], []],
      [["GET /a/b", "GET /a/c"], ["GET /a/{name}"], []],
      [["GET /a/**"], ["GET /a", "GET /a/*/**"], []],
      [["HEAD /a", "GET /a"], ["GET /a"], []],
      [["GET a"], [], []],
      [["GET /a"], [["GET /a", { access: role("admin") }], ["GET /b", open]], []],
      [["PUT /a"], ["POST /a"], ["PUT /a is gone."]],
      [["GET /a/{id}"], ["GET /a/42"], ["GET /a/{id} is gone."]],
      [["GET /a/**"], ["GET /a", "GET /a/*"], ["GET /a/** is gone."]],
      [["GET /a/me", "GET /a/{id}"], ["GET /a/{id}"], ["GET /a/me is gone."]],
      [["POST /{id}:undo", "POST /{id}"], ["POST /{id}"], ["POST /{id}:undo is gone."]],
      [["GET /a/b"], [["GET /a/*", open]], ["GET /a/* lets more callers in: it was authenticated and is anyone."]],
      [["POST /a"], [["POST /a", { anySite: true }]], [
        "POST /a lets more callers in: it now takes requests from the pages of any site.",
      ]],
    ]
  ) {
    const findings = await checkRoutes({ root: ROOT, main: "" }, [moduleOf("one", before)], [moduleOf("two", after)]);
    assert.deepEqual(findings.map(({ message }) => message.replace("The route ", "")), expected, String(before));
  }
});

const FILES = "src/modules/files";
const ODD = '/it\'s/"$%7Ba%7D"/`$&`/\\/</ü>';

Deno.test("an application with only routes and an authenticator", async (t) => {
  await using project = await emptyProject({
    [`${FILES}/module.ts`]: `import { defineModule } from "@tenon/core";

export const files = defineModule({ name: "files", handlers: [] });\n`,
    "src/main.ts": `import { authenticator, defineApp, ok, serve } from "@tenon/core";
import { files } from "./modules/files/module.ts";

const key = authenticator({ header: "X-Api-Key", authenticate: (id) => ok({ id, roles: [] }) });
export const application = defineApp({ modules: [files], authenticators: [key] });

if (import.meta.main) await serve(application);\n`,
    "proto/money/v1/money.proto": 'syntax = "proto3";\npackage money.v1;\nmessage Money {}\n',
    ".gitignore": "node_modules\n",
  });
  const inProject = async (program, ...args) => {
    const process = spawn(program, args, { cwd: project.path });
    assert.ok((await process.ended).success, process.stdout + process.stderr);
  };

  await t.step("add writes routes that are formatted, lint-clean and closed, whatever is in the path", async () => {
    await project.succeed("add", "route", "files", "put", "/files/{name=**}");
    await project.succeed("add", "route", "GET", ODD, "--name", "route");
    assert.match(project.read(`${FILES}/module.ts`), /handlers: \[putFilesByName, routeRoute\]/);
    await inProject(Deno.execPath(), "fmt", "--check", "src");
    await inProject(Deno.execPath(), "lint", "src");
    const { stdout, stderr } = await runDeno(["test", "-A", "--no-check", FILES], { cwd: project.path });
    assert.match(stdout, /2 passed \| 0 failed/, stdout + stderr);
  });

  await t.step("add changes nothing where a file or a path is taken", async () => {
    const before = project.contents();
    for (
      const [method, path, message] of [
        ["PUT", "/files/{name=**}", /put-files-by-name\.ts exists already.*--name/],
        ["PUT", "/files/{other=**}", /collides with the route PUT \/files\/\{name=\*\*\}/],
        ["GET", "/_tenon/{page}", /collides with the console/],
      ]
    ) {
      const { code, stderr } = await project.tenon("add", "route", method, path);
      assert.match(stderr, message);
      assert.deepEqual([code, project.contents()], [1, before]);
    }
  });

  await t.step("add names a module's file that it cannot read", async () => {
    const [module, original] = [`${FILES}/module.ts`, project.read(`${FILES}/module.ts`)];
    project.write(module, "\nexport const = 1;\n");
    const { stderr } = await project.tenon("add", "route", "GET", "/a");
    project.write(module, original);
    assert.match(stderr, /module\.ts is not valid TypeScript: .*\(2:13\)\. Nothing was changed\.\n$/);
  });

  await t.step("list and graph show them", async () => {
    assert.match(await project.succeed("list"), /^files\n {2}command +PUT \/files\/\{name=\*\*\} +authenticated$/m);
    const [{ operations, routes }] = JSON.parse(await project.succeed("list", "--json")).modules;
    assert.deepEqual([operations, routes], [[], [
      { method: "PUT", path: "/files/{name=**}", kind: "command", access: "authenticated" },
      { method: "GET", path: ODD, kind: "query", access: "authenticated" },
    ]]);
    assert.equal(await project.succeed("graph"), 'flowchart LR\n  m_files["files"]\n');
  });

  await t.step(
    "check finds a route that is gone, one that is wider and one that collides, at their lines",
    async () => {
      for (const args of ["init", "add .", "commit -m First"]) {
        await inProject("git", ...`-c user.name=Ann -c user.email=ann@example.com ${args}`.split(" "));
      }
      const found = async () =>
        JSON.parse((await project.tenon("check", "--json")).stdout).findings.map((
          { check, file, line, notice = false },
        ) => [check, `${file}:${line}`, notice]);
      const [module, put] = [`${FILES}/module.ts`, `${FILES}/put-files-by-name.ts`];
      project.replace(module, ", routeRoute]", "]");
      project.write(put, project.read(put).replaceAll("authenticated", "anyone"));
      assert.deepEqual(await found(), [
        ["access", `${put}:3`, true],
        ["routes", `${module}:${project.lineOf(module, "handlers")}`, false],
      ]);
      project.replace(put, "/files/{name=**}", "/graphql");
      assert.deepEqual(await found(), [["start", `${put}:3`, false]]);
    },
  );
});
