import { defineModule, ok } from "@tenon/core";
import { fakeModule, testApp } from "@tenon/core/testing";
import assert from "node:assert/strict";
import { AlphaService } from "../gen/probe/v1/probe_pb.ts";
import { application, feed } from "./routes.ts";

for (const placement of ["local", "connect", "grpc"]) {
  Deno.test(`a user stores a file and reads it (${placement})`, async () => {
    await using app = await testApp(application, { placement });
    const ann = app.as({ id: "ann" });
    await ann.fetch("/files/notes.txt", { method: "PUT", body: "Hello" });
    assert.equal(await (await ann.fetch("/files/notes.txt")).text(), "Hello");
    assert.equal((await app.fetch("/files/notes.txt")).status, 401);

    const { requestId: _, ...problem } = await (await app.as({ id: "bob" }).fetch("/files/notes.txt")).json();
    const guide = await Deno.readTextFile(new URL("../../docs/guides/routes.md", import.meta.url));
    const { requestId: __, ...shown } = JSON.parse(/```json\n([^`]*)```/.exec(guide)[1]);
    assert.deepEqual(problem, shown);
    assert.equal(await (await app.fetch(new Request("http://localhost/"))).text(), "<h1>Files</h1>");
  });
}

Deno.test("a route sends a stream as events", async () => {
  const notes = fakeModule("notes", AlphaService, { watch: () => ReadableStream.from([ok({ text: "a\nb" })]) });
  await using app = await testApp(defineModule({ name: "site", dependsOn: ["notes"], handlers: [feed] }), {
    fakes: [notes],
  });
  assert.equal(await (await app.fetch("/feed")).text(), 'data: "a\\nb"\n\n');
});
