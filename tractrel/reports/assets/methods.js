"use strict";
// The methods paragraph and its references, to paste into a paper.

async function copyMethods() {
  const text = [byId("methods"), ...document.querySelectorAll(".references li")].map((part) => part.textContent).join("\n\n");
  try {
    await navigator.clipboard.writeText(text);
    byId("copied").textContent = "Copied.";
  } catch {
    getSelection().selectAllChildren(byId("methods").parentElement);
    byId("copied").textContent = "This browser gives no clipboard, so it is selected for you to copy.";
  }
}

byId("copy-methods")?.addEventListener("click", copyMethods);
