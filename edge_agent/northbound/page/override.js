// The override dialog: choose, confirm, and hear the agent's answer. Nothing is sent before the confirmation.

import { ask, hasToken, keepToken } from "./api.js";
import { overrideWords } from "./panels.js";
import { $, capital, say } from "./text.js";

const CONSEQUENCES = {
  hold: "The peak is not guarded meanwhile, so the demand charge may rise.",
  discharge: "Energy spent now may be missing at the peak. The equipment's limits still apply.",
  charge: "It charges only as far as that sets no new peak. The peak is not guarded meanwhile.",
  limit: "It discharges to keep this limit for as long as its energy lasts.",
  clear: "The agent returns to its policy at once.",
};
const [dialog, choose, confirm, outcome] = ["#dialog", "#choose", "#confirm", "#outcome"].map((id) => $(id));
let command = null;

function step(shown) {
  for (const each of [choose, confirm, outcome]) each.hidden = each !== shown;
  if (!dialog.open) dialog.showModal();
  // On Cancel, so that a key that is still held down confirms nothing.
  if (shown !== choose) $(".cancel", shown).focus();
}

function tell(heading, text) {
  say($("h3", outcome), heading);
  say($("p", outcome), text);
  step(outcome);
}

function askToken(needed) {
  $("#token-field").hidden = !needed;
  confirm.token.required = needed;
  confirm.token.value = "";
}

function review(wanted, question, remark = "") {
  command = wanted;
  say($("#question"), question);
  say($("#consequence"), CONSEQUENCES[wanted.action] + remark);
  say($("#problem"), "");
  askToken(!hasToken());
  step(confirm);
}

async function send() {
  if (confirm.token.value) keepToken(confirm.token.value);
  const reply = await ask("api/override", { body: { ...command, who: confirm.who.value.trim() } }).catch(() => null);
  if (reply?.ok) return tell("Done", `${capital(reply.json.message)}.`);
  if (!reply) return tell("No answer", "The agent may or may not have the command. Look at the page before you retry.");
  const problem = reply.denied ? "That token cannot send commands. Nothing was changed." : capital(reply.json.error);
  say($("#problem"), problem);
  if (reply.denied) askToken(true);
}

// `facts` gives the agent's, as they are now.
export function offerOverrides(facts) {
  const ifAllowed = (open) => () =>
    facts().takes_commands
      ? open()
      : tell("This page is read-only", "To allow overrides here, set token_file under [http] in the site file.");
  $("#open-override").onclick = ifAllowed(() => step(choose));
  $("#end-override").onclick = ifAllowed(() => review({ action: "clear" }, "End the override?"));
  for (const button of dialog.querySelectorAll(".cancel")) button.onclick = () => dialog.close();

  const fields = choose.elements;
  choose.onchange = () => (fields.kw.disabled = fields.action.value === "hold");
  choose.onsubmit = (event) => {
    event.preventDefault();
    const wanted = { action: fields.action.value, for_s: Number(fields.for_s.value), why: fields.why.value.trim() };
    if (wanted.action !== "hold") wanted.kw = fields.kw.valueAsNumber;
    const ratedKw = { discharge: facts().rated_kw, charge: facts().charge_kw }[wanted.action];
    const question = `${capital(overrideWords(wanted))} for ${fields.for_s.selectedOptions[0].text}?`;
    review(wanted, question, wanted.kw > ratedKw ? ` It will be cut to the rated ${ratedKw} kW.` : "");
  };
  // The second half of a double click on Review must not confirm.
  $(".primary", confirm).onclick = (event) => event.detail < 2;
  confirm.onsubmit = async (event) => {
    event.preventDefault();
    confirm.inert = true;
    await send().finally(() => (confirm.inert = false));
  };
}
