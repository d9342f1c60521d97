import assert from "node:assert/strict";
import { toNames } from "../../src/cli/generators/names.ts";
import { runDeno } from "../support/processes.ts";
import { emptyProject } from "./project.ts";

Deno.test("a name is read however it is typed", () => {
  const names = {
    pascal: "PlaceOrder",
    camel: "placeOrder",
    kebab: "place-order",
    snake: "place_order",
    words: "place order",
  };
  for (const typed of ["PlaceOrder", "placeOrder", "place-order", "place_order", "PLACE_ORDER", " place order "]) {
    assert.deepEqual(toNames(typed), names, typed);
  }
  for (const typed of ["", "2fa", "../up", "größe"]) assert.throws(() => toNames(typed), /cannot be a name/);
});

Deno.test("tenon add", async (t) => {
  await using project = await emptyProject();
  await project.succeed("add", "module", "HelpDesk");
  const [contract, module] = ["proto/my_app/help_desk/v1/help_desk.proto", "src/modules/help-desk/module.ts"];
  const withoutChange = async (...args) => {
    const before = project.contents();
    const result = await project.tenon("add", ...args);
    assert.deepEqual(project.contents(), before);
    return result;
  };

  await t.step("--dry-run shows the change and makes none", async () => {
    const { code, stdout } = await withoutChange("command", "open-ticket", "--dry-run");
    assert.equal(code, 0);
    assert.match(stdout, /^\+ {2}rpc OpenTicket\(OpenTicketRequest\)/m);
    assert.match(stdout, /^create src\/modules\/help-desk\/open-ticket\.test\.ts$/m);
  });

  await t.step("a file that exists is not overwritten, and the contract is left as it was", async () => {
    project.write("src/modules/help-desk/mine.ts", "export const mine = 1;\n");
    const { code, stderr } = await withoutChange("query", "Mine");
    assert.equal(code, 1);
    assert.match(stderr, /mine\.ts exists already/);
  });

  await t.step("a change after which the application would not start is not made", async () => {
    project.replace(module, "handlers:", 'dependsOn: ["nobody"],\n  handlers:');
    const { code, stderr } = await withoutChange("event", "TicketClosed");
    assert.equal(code, 1);
    assert.match(stderr, /would not start[^]*nobody/);
    project.replace(module, '  dependsOn: ["nobody"],\n', "");
  });

  await t.step("an operation is registered, and a contract saved on Windows keeps its form", async () => {
    project.write(contract, `\uFEFF${project.read(contract).replaceAll("\n", "\r\n")}`);
    await project.succeed("add", "command", "help_desk/open_ticket");
    assert.match(project.read(contract), /^\uFEFF[^]*\r\n {2}rpc OpenTicket\(/);
    assert.doesNotMatch(project.read(contract), /[^\r]\n/);
    assert.match(project.read(module), /handlers: \[openTicket\]/);
  });

  await t.step(
    "a contract that imports from its own package and from another buf module gets a new version",
    async () => {
      const header = (name) => `syntax = "proto3";\npackage ${name};\n`;
      Deno.mkdirSync(`${project.path}/third_party/money`, { recursive: true });
      project.write("third_party/money/money.proto", `${header("money")}message Money {}\n`);
      project.replace("buf.yaml", "  - path: proto\n", "  - path: proto\n  - path: third_party\n");
      project.write(
        "proto/my_app/help_desk/v1/ticket.proto",
        `${header("my_app.help_desk.v1")}import "money/money.proto";\nmessage Ticket { money.Money fee = 1; }\n`,
      );
      project.replace(contract, "service ", 'import "my_app/help_desk/v1/ticket.proto";\r\nservice ');
      project.replace(contract, "message OpenTicketResponse {", "message OpenTicketResponse { Ticket ticket = 2;");
      project.write(
        "src/modules/help-desk/mine.ts",
        'export type { Ticket } from "../../gen/my_app/help_desk/v1/ticket_pb.ts";\n',
      );
      await project.succeed("add", "version");
      assert.match(
        project.read("src/gen/my_app/help_desk/v2/help_desk_pb.ts"),
        /my_app.help_desk.v2.Ticket ticket = 2/,
      );
      assert.match(project.read("src/modules/help-desk/mine.ts"), /v2\/ticket_pb/);
    },
  );

  await t.step("a job is registered, and its test passes", async () => {
    await project.succeed("add", "job", "Job");
    const test = ["test", "-A", "--no-check", "src/modules/help-desk/job.test.ts"];
    const { code, stdout, stderr } = await runDeno(test, { cwd: project.path });
    assert.equal(code, 0, stdout + stderr);
  });

  await t.step("a declaration that is refused is named with its place", async () => {
    project.replace(module, "handlers:", "imports: [],\n  handlers:");
    const { stderr } = await project.tenon("list");
    assert.match(stderr, new RegExp(`unknown option "imports".*${module}:${project.lineOf(module, "defineModule(")}:`));
  });
});
