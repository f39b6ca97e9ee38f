// MathJax 3 breaks no lines. So shrink a formula or a table that is wider than its column, within
// reason, and say so if a table still has to scroll: a number that is cut off looks like another.
const SMALLEST = 0.72;

function shrink(element, column) {
  element.style.fontSize = "";
  const share = (column.clientWidth - 1) / element.getBoundingClientRect().width;
  if (share >= 0.995) return;
  const size = parseFloat(getComputedStyle(element).fontSize);
  element.style.fontSize = `${size * Math.max(share - 0.025, SMALLEST)}px`;
}

function fit(element) {
  const column = element.closest("div.math > *, p, li, dd, td, th, div");
  shrink(element, column);
  if (element.matches("table")) {
    column.classList.toggle("scrolls", column.scrollWidth > column.clientWidth + 1);
  }
}

// A browser would let a line begin with the comma that follows a formula.
function keepPunctuation(formula) {
  const text = formula.nextSibling;
  const marks = text?.nodeType === Node.TEXT_NODE && text.data.match(/^[,.;:?)]+/);
  if (!marks) return;
  const both = document.createElement("span");
  both.style.whiteSpace = "nowrap";
  text.splitText(marks[0].length);
  formula.before(both);
  both.append(formula, text);
}

window.addEventListener("load", async () => {
  await window.MathJax?.startup?.promise;
  const article = document.querySelector(".bd-article");
  if (!article) return;
  article.querySelectorAll("span.math").forEach(keepPunctuation);
  const elements = [...article.querySelectorAll("table, mjx-math:not(table *)")];
  const fittedAt = new WeakMap();
  // What is folded has no width until it is opened, and that changes the size of the article.
  const refit = () => {
    const width = article.clientWidth;
    for (const element of elements) {
      if (fittedAt.get(element) === width || element.checkVisibility?.() === false) continue;
      fit(element);
      fittedAt.set(element, width);
    }
  };
  new ResizeObserver(() => requestAnimationFrame(refit)).observe(article);
});
