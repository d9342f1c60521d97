import { ask } from "./api.js";
import { h, redraw } from "./dom.js";
import { button, copyButton, notify } from "./parts.js";

let token;

/** `{ value, who }`, until the page is loaded again. */
export function currentToken() {
  return token;
}

export function tokenForm({ roles, tenants }, refresh) {
  const options = (names) => names.map((name) => h("option", {}, name));
  const role = h("select", {}, options(roles), h("option", { value: "" }, "no role"));
  const user = h("input", { value: "user_00000000000000000000000000", required: true, spellcheck: "false" });
  const tenant = h("select", {}, options(tenants));
  const state = h("p", { class: "token" });

  const use = (next) => {
    token = next;
    redraw(
      state,
      [token],
      () =>
        token
          ? [
            h("span", {}, `The examples sign in as ${token.who}.`),
            copyButton("token", token.value),
            button("Drop", () => use()),
          ]
          : h("span", { class: "quiet" }, "The examples carry no token."),
    );
    refresh();
  };
  const onsubmit = (event) => {
    event.preventDefault();
    const claims = { id: user.value, roles: role.value ? [role.value] : [], tenant: tenant.value };
    const who = role.value || "a user with no role";
    ask("token", claims).then((value) => use({ value, who }), (error) => notify(error.message));
  };
  use(token);
  return h(
    "form",
    { onsubmit, "aria-label": "Token" },
    h("h2", {}, "Token"),
    h(
      "div",
      { class: "fields" },
      h("label", {}, "Role", role),
      h("label", { class: "grows" }, "User id", user),
      tenants.length > 1 && h("label", {}, "Tenant", tenant),
      h("button", {}, "Make token"),
    ),
    state,
  );
}
