package lab

import (
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"testing"
)

// engine stands in for Docker, with the given containers of Pipit's.
func engine(t *testing.T, containers string) *Lab {
	t.Helper()
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Api-Version", "1.41")
		switch filter := r.URL.Query().Get("filters"); {
		case strings.HasSuffix(r.URL.Path, "/_ping"):
		case strings.Contains(filter, roleLabel):
			_, _ = w.Write([]byte("[" + containers + "]"))
		case strings.Contains(filter, faultsLabel):
			_, _ = w.Write([]byte("[]"))
		default:
			t.Errorf("the lab reached beyond its labels: %s %s", r.Method, r.URL)
		}
	}))
	t.Cleanup(server.Close)
	t.Setenv("DOCKER_HOST", "tcp://"+server.Listener.Addr().String())
	l, err := Open(t.Context(), "")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = l.Close() })
	return l
}

func brokerOf(project string) string {
	return `{"Id":"0123456789","State":"running","Status":"Up 3 seconds (unhealthy)",
		"Labels":{"pipit.role":"broker","com.docker.compose.service":"broker","com.docker.compose.project":"` + project + `"},
		"NetworkSettings":{"Networks":{"` + project + `_default":{"IPAddress":"172.20.0.2"}}}}`
}

func wantError(t *testing.T, err error, part string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), part) {
		t.Errorf("got %v, want an error with %q", err, part)
	}
}

func TestNoDockerSaysWhatToDo(t *testing.T) {
	t.Setenv("DOCKER_HOST", "unix://"+filepath.ToSlash(filepath.Join(t.TempDir(), "absent")))
	_, err := Open(t.Context(), "")
	wantError(t, err, "pipit demo")
}

func TestNoTopologySaysWhatToRun(t *testing.T) {
	wantError(t, engine(t, "").Stop(t.Context(), "broker"), "docker compose up")
}

func TestTwoTopologiesAreNotGuessedBetween(t *testing.T) {
	wantError(t, engine(t, brokerOf("a")+","+brokerOf("b")).Stop(t.Context(), "broker"), "--project from a, b")
}

func TestOnlyTheTopologysContainersAreTouched(t *testing.T) {
	l := engine(t, brokerOf("a"))
	wantError(t, l.Kill(t.Context(), "postgres"), `no container "postgres": it has broker`)
	wantError(t, l.AddRoom(t.Context(), "--help"), "cannot name a container")
	nodes, err := l.Nodes(t.Context())
	if err != nil || len(nodes) != 1 || nodes[0].Health != "unhealthy" || nodes[0].Address != "172.20.0.2" {
		t.Errorf("got %+v, %v", nodes, err)
	}
}
