import { decodeJwt, jwtVerify } from "jose";
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { decodeText, parseDotEnv } from "../../src/host/settings/dot-env.ts";
import { folderWith, tenon } from "./tenon.ts";

Deno.test(".env is read as editors save it", () => {
  const text = '\uFEFFA=1\r\nB="é"\r\n';
  for (const bytes of [Buffer.from(text), Buffer.from(text, "utf16le"), Buffer.from(text, "utf16le").swap16()]) {
    assert.deepEqual(parseDotEnv(decodeText(bytes)), { A: "1", B: "é" });
  }
});

Deno.test("a value may be quoted, span lines, and hold a #", () => {
  const text = String.raw`# a comment
  export A = one two  # why
B='pass#word'

C='a # \n' # why
D="a\n'b'"
E="a
b"
F=
G= # none
H=a=b`;
  assert.deepEqual(parseDotEnv(text), {
    A: "one two",
    B: "pass#word",
    C: "a # \\n",
    D: "a\n'b'",
    E: "a\nb",
    F: "",
    G: "",
    H: "a=b",
  });
});

Deno.test("a line that cannot be read is refused by its number, and not shown", () => {
  for (const line of ["B: hush", 'B="hush', "B=“hush”", 'B="hush" more', "hush", "B=hush#up", "B=#hush", "B C=hush"]) {
    assert.throws(
      () => parseDotEnv(`A=1\n${line}\nC="3"\n`),
      ({ message }) => message.includes("Line 2 of .env") && !message.includes("hush"),
      line,
    );
  }
});

Deno.test("token signs with the secret in .env, and the process's own variables win", async () => {
  const secret = crypto.randomUUID();
  await using folder = await folderWith({ ".env": `\uFEFFJWT_SECRET="${secret}"\r\nTENON_ENV=production\r\n` });
  const refused = await tenon(["token"], { cwd: folder.path });
  assert.deepEqual([refused.code, refused.stdout], [1, ""]);
  assert.match(refused.stderr, /development only/);
  const { stdout } = await tenon(["token", "--user", "ann", "--role", "a,b", "--role", "c"], {
    cwd: folder.path,
    env: { TENON_ENV: "development" },
  });
  const { payload } = await jwtVerify(stdout.trim(), Buffer.from(secret));
  assert.deepEqual([payload.sub, payload.roles], ["ann", ["a", "b", "c"]]);
});

Deno.test("token takes claims and a lifetime", async () => {
  await using folder = await folderWith({});
  const run = (...args) => tenon(["token", ...args], { cwd: folder.path });
  const { stdout } = await run("--claim", "plan=a=b", "--claim", "seats=3", "--claim", 'teams=["x"]', "--ttl", "7D");
  const { plan, seats, teams, exp, iat } = decodeJwt(stdout.trim());
  assert.deepEqual([plan, seats, teams, Math.round((exp - iat) / 3600)], ["a=b", 3, ["x"], 168]);
  for (
    const [args, message] of [[["--ttl", "60"], /like 30s/], [["--claim", "plan"], /like plan=pro/], [[
      "--claim",
      "sub=x",
    ], /"sub"/]]
  ) {
    const { code, stderr } = await run(...args);
    assert.equal(code, 2);
    assert.match(stderr, message);
  }
});
