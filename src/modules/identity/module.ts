import { defineModule, type Module } from "@tenon/core";
import { checkApiKey, createApiKey, listApiKeys, revokeApiKey } from "./api-keys.ts";
import { checkSession } from "./check-session.ts";
import { AdminSettings, ensureAdministrator } from "./first-administrator.ts";
import { getMe } from "./get-me.ts";
import { getUser } from "./get-user.ts";
import { listEndedSessions } from "./list-ended-sessions.ts";
import { login } from "./login.ts";
import { logout } from "./logout.ts";
import { refresh } from "./refresh.ts";
import { register } from "./register.ts";

export const identity: Module = defineModule({
  name: "identity",
  migrations: new URL("./migrations", import.meta.url),
  handlers: [
    register,
    login,
    refresh,
    logout,
    getMe,
    getUser,
    createApiKey,
    listApiKeys,
    revokeApiKey,
    checkSession,
    checkApiKey,
    listEndedSessions,
  ],
  settings: AdminSettings,
  setup: ensureAdministrator,
});
