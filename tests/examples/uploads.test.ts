import { defineModule } from "@tenon/core";
import { Client, fetchExchange } from "@urql/core";
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { listening } from "../split/topologies.ts";
import { ROOT, tempDir } from "../support/places.ts";
import { covers, setCover } from "./uploads.ts";

Deno.test("the manual's upload over GraphQL", async (t) => {
  await using app = await listening({ modules: [defineModule({ name: "covers", handlers: [setCover] })] });
  const token = await app.issueToken({ id: "ann" });
  const image = Buffer.alloc(5_000_000, "a picture");

  await t.step("is sent by urql", async () => {
    const fetchOptions = { headers: { authorization: `Bearer ${token}` } };
    const client = new Client({ url: `${app.http}/graphql`, exchanges: [fetchExchange], fetchOptions });
    const file = new File([image], "ash.png");
    const { data } = await client.mutation(
      "mutation ($input: SetCoverInput!) { setCover(input: $input) { size } }",
      { input: { bookId: "b1", image: file, fileName: file.name } },
    );
    assert.deepEqual([data.setCover.size, covers.get("b1").fileName], [image.length, "ash.png"]);
    assert.ok(image.equals(covers.get("b1").image));
  });

  await t.step("is sent by the page's curl command, under the operation's access rule", async () => {
    await using folder = await tempDir();
    await Deno.writeFile(`${folder.path}/cover.png`, image);
    const [command] = /^curl [^`]*\/graphql[^`]*/m.exec(await Deno.readTextFile(`${ROOT}/docs/guides/uploads.md`));
    const run = async (TOKEN) => {
      const args = ["-c", command.replace("localhost:4000", app.http)];
      const { stdout } = await new Deno.Command("sh", { args, cwd: folder.path, env: { TOKEN, no_proxy: "*" } })
        .output();
      return JSON.parse(new TextDecoder().decode(stdout));
    };
    covers.clear();
    assert.deepEqual([(await run("")).errors[0].extensions.code, covers.size], ["UNAUTHENTICATED", 0]);
    assert.deepEqual(await run(token), { data: { setCover: { size: image.length } } });
  });
});
