import { defineMessage, MessageId, MessageType, Serial, type Context } from 'pigeonhole';
import * as lsp from 'vscode-languageserver-protocol';
import { DEFAULT_WORDS, plainerWording, type PlainWords } from './wording';

// What the server sends to the editor: a call, and a push.
const Configuration = defineMessage<lsp.ConfigurationParams, (PlainWords | null)[]>(
  'workspace/configuration',
);
const Diagnostics = defineMessage<lsp.PublishDiagnosticsParams>('textDocument/publishDiagnostics');

// One message at a time for each document, or an old text's diagnostics could come last.
@MessageType
@Serial(({ textDocument }: { textDocument: { uri: string } }) => textDocument.uri)
export class Documents {
  readonly #texts = new Map<string, string>();

  @MessageId('textDocument/didOpen')
  open({ textDocument }: lsp.DidOpenTextDocumentParams, context: Context): Promise<void> {
    return this.#check(textDocument.uri, textDocument.text, context);
  }

  @MessageId('textDocument/didChange')
  change(edit: lsp.DidChangeTextDocumentParams, context: Context): Promise<void> {
    return this.#check(edit.textDocument.uri, edit.contentChanges.at(-1)?.text ?? '', context);
  }

  @MessageId('textDocument/didClose')
  close({ textDocument }: lsp.DidCloseTextDocumentParams, { connection }: Context): void {
    this.#texts.delete(textDocument.uri);
    connection?.notify(Diagnostics, { uri: textDocument.uri, diagnostics: [] });
  }

  @MessageId('textDocument/formatting')
  format(request: lsp.DocumentFormattingParams, context: Context): Promise<lsp.TextEdit[]> {
    return this.#edits(request.textDocument.uri, context);
  }

  async #check(uri: string, text: string, context: Context): Promise<void> {
    this.#texts.set(uri, text);
    const diagnostics = (await this.#edits(uri, context)).map(({ range, newText }) =>
      lsp.Diagnostic.create(range, `Write "${newText}"`, lsp.DiagnosticSeverity.Warning),
    );
    context.connection?.notify(Diagnostics, { uri, diagnostics });
  }

  async #edits(uri: string, { connection, signal }: Context): Promise<lsp.TextEdit[]> {
    const items = [{ scopeUri: uri, section: 'plainWords' }];
    // With the signal, an editor that cancels its request cancels our question too.
    const settings = await connection?.dispatch(Configuration, { items }, { signal });
    signal.throwIfAborted();
    const words = settings?.ok ? settings.value[0] : undefined;
    return plainerWording(this.#texts.get(uri) ?? '', words ?? DEFAULT_WORDS);
  }
}
