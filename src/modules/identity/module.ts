import { defineModule, type Module } from "@tenon/core";
import { AdminSettings, ensureAdministrator } from "./first-administrator.ts";
import { getMe } from "./get-me.ts";
import { getUser } from "./get-user.ts";
import { login } from "./login.ts";
import { register } from "./register.ts";

export const identity: Module = defineModule({
  name: "identity",
  migrations: new URL("./migrations", import.meta.url),
  handlers: [register, login, getMe, getUser],
  settings: AdminSettings,
  setup: ensureAdministrator,
});
