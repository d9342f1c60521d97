import assert from "node:assert/strict";
import { freeAddress, secret } from "../split/topologies.ts";
import { until } from "../support/apps.ts";
import { buildImage } from "../support/image.ts";
import { tempDir } from "../support/places.ts";
import { postgresFronts } from "../support/postgres-fronts.ts";
import { freshDatabase } from "../support/servers.ts";
import { shellIn } from "./installed.ts";

/** Builds the Dockerfile of the application in a shell's folder, and takes it through a deployment. */
export async function assertImageWorks({ cwd }) {
  await using folder = await tempDir();
  await using database = await freshDatabase();
  await using fronts = await postgresFronts(database.url);
  const image = await buildImage(cwd, folder.path, (line, stage) => shellIn(stage, { deno: false }).run(line));
  assert.ok(image.megabytes > 30 && image.megabytes < 100, `${image.megabytes} MB`);
  assert.equal(image.user, "deno");

  const env = { DATABASE_URL: fronts.tlsUrl, PGPASSFILE: fronts.passfile, JWT_SECRET: secret(), ...freeAddress().env };
  for (const command of ["migrate", "events", "--help"]) {
    const job = image.run(["deno", "task", "tenon", command], env);
    assert.equal((await job.ended).code, 0, job.stderr);
  }
  for (const DATABASE_URL of [fronts.tlsUrl, fronts.socketUrl]) {
    await using server = image.run(image.command, { ...env, DATABASE_URL });
    await until(() => server.status ?? server.stdout.includes("Tenon is ready"));
    assert.equal((await image.run(image.healthCheck, env).ended).code, 0, server.stderr);
    assert.equal((await server.kill("SIGTERM")).code, 0);
  }
  assert.equal((await image.run(image.healthCheck, env).ended).code, 1);
}
