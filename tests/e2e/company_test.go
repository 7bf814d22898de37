package e2e

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/client/messaging"
	"github.com/missive-zone/missive/client/payer"
	"github.com/missive-zone/missive/pkg/fee"
	"github.com/missive-zone/missive/pkg/identity/identitytest"
	"github.com/missive-zone/missive/testutil/livenet"
	"github.com/missive-zone/missive/testutil/payloads"
)

func TestCompanyRunsAGatewayForItsUsers(t *testing.T) {
	const secret = "a-shared-key-of-thirty-two-characters"
	n := chatNetwork{livenet.Start(t, `
		chain = [{ id = "hub-1", denom = "umsv", gas_price = 0.001 }]
		broadcast = { chain = "hub-1", nodes = 1 }
		gateway = { enabled = true }
		payer = { charging = true, deposit = 500 }`)}
	publish := func(subject string, sent []byte) error {
		cfg := messaging.Config{Gateway: n.Gateway}
		if subject != "" {
			claims := jwt.MapClaims{"iss": "ours", "aud": "chat", "sub": subject, "exp": time.Now().Add(time.Hour).Unix()}
			cfg.Token = payloads.Must(jwt.NewWithClaims(jwt.SigningMethodHS256, claims).SignedString([]byte(secret)))
		}
		_, err := n.messenger(t, cfg).Publish(t.Context(), sent)
		return err
	}
	message := func(size int) []byte { return payloads.Message(payloads.Group("company"), payloads.Random(size), nil) }
	metric := func(series string) float64 {
		return payloads.Must(strconv.ParseFloat(firstMatch(t, `missive_gateway_`+series+` (\S+)`, payloads.Must(fetchText(t.Context(), n.Admin["gateway"]+"/metrics"))), 64))
	}

	require.NoError(t, publish("", message(1)))

	// The running gateway takes the issuer, and a list of one inbox for callers without a token.
	inbox, listed := identitytest.Register("listed")
	_, stranger := identitytest.Register("stranger")
	inboxes := filepath.Join(t.TempDir(), "inboxes.txt")
	require.NoError(t, os.WriteFile(inboxes, []byte(inbox.ID), 0o600))
	livenet.Replace(t, n.ConfigFile("gateway"), `inboxes_file = ''`, fmt.Sprintf(
		"inboxes_file = '%s'\n[[client]]\nname = 'app'\nissuer = 'ours'\naudience = 'chat'\nsecret = '%s'\ndaily_budget = 1000", inboxes, secret))
	livenet.Replace(t, n.ConfigFile("gateway"), `allow = false`, "allow = true")
	livenet.Eventually(t, func(context.Context) error {
		if _, err := n.messenger(t, messaging.Config{Gateway: n.Gateway, Token: "a.b.c"}).Publish(t.Context(), message(1)); status.Code(err) != codes.Unauthenticated {
			return errors.Join(err, errors.New("it has not reloaded"))
		}
		return nil
	})
	require.Equal(t, codes.PermissionDenied, status.Code(publish("", identityEnvelope(stranger))))
	require.NoError(t, publish("", identityEnvelope(listed)))

	// Gas counts against a budget, which outlasts a restart.
	var refusal error
	for commits := 0; refusal == nil; commits++ {
		require.Less(t, commits, 30)
		refusal = publish("heavy", payloads.Commit(payloads.Group("company"), payloads.Random(2000), nil))
	}
	require.Equal(t, codes.ResourceExhausted, status.Code(refusal))
	require.ErrorContains(t, refusal, "is used up until 20")
	require.NoError(t, publish("light", message(100)))
	gas, fees := metric(`spent_total\{client="app",funds="account"\}`), metric(`spent_total\{client="app",funds="deposit"\}`)
	require.InDelta(t, 1000, gas, 250)
	require.NotContains(t, payloads.Must(fetchText(t.Context(), n.Admin["gateway"]+"/metrics")), "heavy")

	var s payer.Statement
	require.NoError(t, json.Unmarshal([]byte(livenet.Run(t, "payer", "status", n.KeyFile("gateway"), "--home", n.Home("hub-1"), "-o", "json")), &s))
	require.InDelta(t, gas+metric(`spent_total\{client="anonymous",funds="account"\}`), float64(s.Gas.Paid.Uint64())/fee.UnitsPerCoin, 0.01)
	require.InDelta(t, fees+metric(`spent_total\{client="anonymous",funds="deposit"\}`), float64(s.Settled.Fee.Add(s.Unsettled.Fee).Uint64())/fee.UnitsPerCoin, 0.01)
	require.True(t, s.Gas.Complete)
	require.Positive(t, *s.DaysLeft)
	require.Greater(t, *s.Gas.DaysLeft, *s.DaysLeft)
	n.Restart("gateway")
	require.ErrorContains(t, publish("heavy", payloads.Commit(payloads.Group("company"), payloads.Random(2000), nil)), "is used up until")

	refusal = publish("", message(100_000))
	require.Equal(t, codes.FailedPrecondition, status.Code(refusal))
	require.ErrorContains(t, refusal, "this service is out of funds")
	livenet.Eventually(t, func(context.Context) error {
		if log := string(payloads.Must(os.ReadFile(filepath.Join(n.Dir, "logs", "gateway.log")))); !regexp.MustCompile(`deposit is out of funds.*missived tx payer deposit ` + s.Payer).MatchString(log) {
			return errors.New("the operator has not been told")
		}
		return nil
	})
}
