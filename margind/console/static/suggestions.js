// The names that a form's fields offer as they are typed. A suggestion that cannot be had is no fault.
import { get } from "./api.js";
import { $, h, show } from "./dom.js";

export function suggest(list, names) {
  Promise.resolve(names).then((found) => show($(list), found.map((value) => h("option", { value }))), () => {});
}

export const suggestAccounts = (member) => suggest("accounts", get("accounts", { member, limit: 500 }).then(({ items }) => items.map((row) => row.account)));

document.addEventListener("input", ({ target }) => {
  if (target.list === $("instruments")) suggest("instruments", get("instruments", { search: target.value, limit: 20 }).then(({ items }) => items));
});
