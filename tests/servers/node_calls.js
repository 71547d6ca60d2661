// Calls a script's functions for node.py: one JSON line in, one line out. It ends with its input.
const functions = require(process.argv[2]);

require("readline")
  .createInterface({ input: process.stdin })
  .on("line", async (line) => {
    const [name, ...values] = JSON.parse(line);
    let answer;
    try {
      answer = { result: await functions[name](...values) };
    } catch (error) {
      answer = { error: String(error.stack) };
    }
    console.log(`\nanswer ${JSON.stringify(answer)}`);
  })
  .on("close", () => process.exit());
