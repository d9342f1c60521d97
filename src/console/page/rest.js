import { ask } from "./api.js";
import { h } from "./dom.js";

const viewer = document.querySelector("rapi-doc");
const caller = document.querySelector("select");

async function show() {
  const [{ roles }, response] = await Promise.all([ask("application"), fetch("/openapi.json")]);
  if (!response.ok) throw new Error(await response.text());
  const callers = [["nobody"], ["a user with no role", []], ...roles.map((role) => [role, [role]])];
  caller.append(...callers.map(([label]) => h("option", {}, label)));
  caller.addEventListener("change", () => signIn(callers[caller.selectedIndex][1]).catch(report));
  // The servers that the application names are those of its deployments.
  await viewer.loadSpec({ ...await response.json(), servers: [{ url: location.origin }] });
}

async function signIn(roles) {
  if (!roles) return viewer.removeAllSecurityKeys();
  viewer.setApiKey("bearer", await ask("token", { id: "user_00000000000000000000000000", roles }));
}

function report({ message }) {
  Object.assign(document.querySelector("#problem"), { textContent: message, hidden: false });
}

show().catch(report);
