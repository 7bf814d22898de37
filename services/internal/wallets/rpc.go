package wallets

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"time"

	"github.com/ethereum/go-ethereum/common/hexutil"

	"github.com/missive-zone/missive/services/internal/task"
)

const (
	maxAnswerBytes = 64 << 10
	// An RPC that is a little behind the signer's is asked this often, with these pauses.
	blockTries, blockPause = 8, 250 * time.Millisecond
)

// httpClient follows no redirect, so that a key goes only where the operator sent it.
var httpClient = &http.Client{CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}

// endpoint is one JSON-RPC server of an EVM chain.
type endpoint struct {
	url     *url.URL
	chainID uint64
	// entry is its place in the configuration, which names it in the log.
	entry int
	// confirmed is set once it has given the right chain id.
	confirmed atomic.Bool
}

// call makes one request. Its errors hold no part of the URL that may be secret.
func (e *endpoint) call(ctx context.Context, result any, method string, params ...any) error {
	body, err := json.Marshal(map[string]any{"jsonrpc": "2.0", "id": 1, "method": method, "params": append([]any{}, params...)})
	if err != nil {
		return err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, e.url.String(), bytes.NewReader(body))
	if err != nil {
		return errors.New("its URL is unusable")
	}
	request.Header.Set("Content-Type", "application/json")
	response, err := httpClient.Do(request)
	if err != nil {
		return fmt.Errorf("%s: %w", method, errors.Unwrap(err)) // The outer error is the URL.
	}
	defer response.Body.Close()
	var answer struct {
		Result json.RawMessage
		Error  *struct{ Message string }
	}
	switch err := json.NewDecoder(io.LimitReader(response.Body, maxAnswerBytes)).Decode(&answer); {
	case err == nil && answer.Error != nil:
		return fmt.Errorf("%s: %.200q", method, e.redact(answer.Error.Message))
	case response.StatusCode != http.StatusOK:
		return fmt.Errorf("%s: HTTP status %d", method, response.StatusCode)
	case err != nil || string(answer.Result) == "null" || json.Unmarshal(answer.Result, result) != nil:
		return fmt.Errorf("%s: the answer holds no well-formed result", method)
	}
	return nil
}

// redact removes what a provider repeats of the URL.
func (e *endpoint) redact(text string) string {
	const shortestSecret = 6
	password, _ := e.url.User.Password()
	for _, part := range strings.FieldsFunc(strings.Join([]string{e.url.User.Username(), password, e.url.Path, e.url.RawQuery}, "/"), func(r rune) bool { return strings.ContainsRune("/&=", r) }) {
		if len(part) >= shortestSecret {
			text = strings.ReplaceAll(text, part, "…")
		}
	}
	return text
}

// confirm keeps a URL of the wrong chain from deciding anything.
func (e *endpoint) confirm(ctx context.Context) error {
	if e.confirmed.Load() {
		return nil
	}
	var id hexutil.Uint64
	if err := e.call(ctx, &id, "eth_chainId"); err != nil {
		return err
	}
	if uint64(id) != e.chainID {
		return fmt.Errorf("it serves chain %d", id)
	}
	e.confirmed.Store(true)
	return nil
}

// head returns the newest block, once that is at least the given one.
func (e *endpoint) head(ctx context.Context, atLeast uint64) (uint64, error) {
	for try := 1; ; try++ {
		var head hexutil.Uint64
		if err := e.call(ctx, &head, "eth_blockNumber"); err != nil || uint64(head) >= atLeast {
			return uint64(head), err
		}
		if try == blockTries || task.Pause(ctx, blockPause) != nil {
			return 0, plainError(fmt.Sprintf("the signature names block %d, and the RPC has only reached %d", atLeast, head))
		}
	}
}

// plainError is a failure that callers may be told of. Any other may name the operator's machines.
type plainError string

func (e plainError) Error() string { return string(e) }
