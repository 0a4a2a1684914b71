// Choosing a subject, by a dot or from the list, marks its dots in every plot.

const subjectOf = (dot) => dot.querySelector("title")?.textContent;
const subjectDots = [...document.querySelectorAll("circle")].filter(subjectOf);
const subjectList = byId("subject");

function chooseSubject(name) {
  subjectList.value = name;
  for (const dot of subjectDots) dot.classList.toggle("chosen", subjectOf(dot) === name);
}

subjectList.onchange = () => chooseSubject(subjectList.value);
for (const dot of subjectDots) dot.onclick = () => chooseSubject(subjectOf(dot));
byId("tracer").hidden = false;
