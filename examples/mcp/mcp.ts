import { defineMessage, MessageError, MessageId, MessageType } from 'pigeonhole';
import type { Context, ParsedOf } from 'pigeonhole';
import { z } from 'zod';
import { TOOLS } from './tools';

const CallTool = defineMessage('tools/call', {
  input: z.object({
    name: z.string(),
    arguments: z.unknown().default({}),
    _meta: z.object({ progressToken: z.union([z.string(), z.number()]).optional() }).default({}),
  }),
});

/** The methods of the Model Context Protocol that a server of tools needs. */
@MessageType
export class Mcp {
  @MessageId('initialize')
  initialize(): object {
    const serverInfo = { name: 'pigeonhole-example', version: '1.0.0' };
    return { protocolVersion: '2025-06-18', capabilities: { tools: {} }, serverInfo };
  }

  @MessageId('notifications/initialized')
  @MessageId('ping')
  acknowledge(): object {
    return {};
  }

  @MessageId('tools/list')
  list(): object {
    const tools = TOOLS.map(({ id, input }) => {
      const { description, ...inputSchema } = z.toJSONSchema(input as z.ZodType, { io: 'input' });
      return { name: id, description, inputSchema };
    });
    return { tools };
  }

  /** Each item of a tool is reported as progress, and the last is its result. */
  @MessageId(CallTool)
  async call(
    { name, arguments: input, _meta: { progressToken } }: ParsedOf<typeof CallTool>,
    { dispatcher, connection, signal }: Context,
  ): Promise<object> {
    if (!TOOLS.some(({ id }) => id === name))
      throw new MessageError('NO_SUCH_TOOL', `There is no tool ${name}`);

    let [text, progress] = ['', 0];
    for await (const response of dispatcher.stream(name, input, { signal })) {
      // A tool's failure is a result, so that the model can read it and try again.
      if (!response.ok)
        return { content: [{ type: 'text', text: response.error.message }], isError: true };
      text = String(response.value);
      const report = { progressToken, progress: ++progress, message: text };
      if (progressToken !== undefined) connection?.notify('notifications/progress', report);
    }
    return { content: [{ type: 'text', text }] };
  }
}
