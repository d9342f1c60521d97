// Prints where tables differ from their migrations. `tenon dev` runs it anew at each start, since a process can load
// a file only once.
import { checkTables } from "./checks/tables.ts";
import { modulesOf } from "./project.ts";
import { paint } from "./terminal.ts";

const root = await Deno.realPath(".");
for (const { check, file, line, message, fix, notice } of await checkTables(root, await modulesOf(root))) {
  // The application itself reports a file that does not load.
  if (notice || check === "start") continue;
  console.error("%s", `${file}:${line}: ${paint("yellow", "warning", Deno.stderr)}: ${message}\n  ${fix}`);
}
Deno.exit();
