// Loaded into the service with `node --expose-gc --require`. It tells what is alive after a full collection.
const { getHeapCodeStatistics, writeHeapSnapshot } = require('node:v8');

process.on('message', ({ snapshot }) => {
  if (snapshot) writeHeapSnapshot(snapshot);
  globalThis.gc();
  // Buffers are freed a turn after their owners.
  setImmediate(() => {
    globalThis.gc();
    const { code_and_metadata_size, bytecode_and_metadata_size } = getHeapCodeStatistics();
    process.send({ ...process.memoryUsage(), code: code_and_metadata_size + bytecode_and_metadata_size });
  });
});
process.channel.unref();
