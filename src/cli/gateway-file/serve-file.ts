import { launch } from "../../host/composition/runtime.ts";
import { Reloading } from "../../host/reload/reloading.ts";
import { runAsProcess } from "../../host/serve.ts";
import { processVariables } from "../../host/settings/dot-env.ts";
import { loadConsole } from "../../serve.ts";
import { loadFleet } from "./load-fleet.ts";

/** Serves a gateway's file as this process, and loads it again on SIGHUP. Settings stay as they were at the start. */
export async function serveFile(file: string): Promise<void> {
  const started = Promise.withResolvers<Reloading>();
  const hasSignal = Deno.build.os !== "windows";
  // Before the start, during which the signal would end the process.
  if (hasSignal) Deno.addSignalListener("SIGHUP", () => void started.promise.then((app) => app.reload()));
  let app!: Reloading;
  await runAsProcess(
    async (options, first) =>
      app = await Reloading.start(async (attachments) => {
        const { application, placed } = await loadFleet(file, processVariables());
        return await launch(application, options, attachments).catch((error) => Promise.reject(placed(error)));
      }, first),
    {},
    loadConsole,
  );
  if (hasSignal) app.mediator.log.info("SIGHUP loads the file again", { file, pid: Deno.pid });
  started.resolve(app);
}
