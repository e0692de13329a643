//! Calls the webhooks of jobs that have ended, as Standard Webhooks 1.0 describes.

mod hosts;

use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, ensure};
use base64::prelude::{BASE64_STANDARD, Engine};
use hmac::{Hmac, Mac};
use serde_json::{Value, json};
use sha2::Sha256;
use tokio::task::JoinSet;

use crate::job::Job;
use crate::store::{Outcome, Store};
pub use hosts::Hosts;

/// The seconds to wait after each failed call: a day and a half in all.
const RETRY_SECONDS: [u64; 10] = [3, 10, 30, 120, 600, 1800, 7200, 18_000, 36_000, 72_000];
const CALL_PATIENCE: Duration = Duration::from_secs(15);
/// A call whose node has not been heard from for this long is made again.
const HOLD: Duration = Duration::from_secs(6);
const LOOK_EVERY: Duration = Duration::from_millis(500);
/// For each key, so that one key's hanging receiver holds up no other's.
const CALLS_AT_ONCE: usize = 32;
/// The least that Standard Webhooks allows.
const LEAST_SECRET_BYTES: usize = 24;

pub struct Courier {
    hosts: Hosts,
    signers: Vec<Hmac<Sha256>>,
    client: reqwest::Client,
}

/// What is said of the job. The rest is for the receiver to fetch, with its own key.
fn body(job: &Job) -> String {
    let result: Value =
        job.result.as_ref().and_then(|result| serde_json::from_str(result.get()).ok()).unwrap_or_default();
    let data = json!({
        "id": job.id,
        "problem": job.problem,
        "name": job.name,
        "state": job.state,
        "converged": result["converged"],
        "determined": result["determined"],
        "error": job.error,
    });
    json!({"type": format!("job.{}", job.state.name()), "timestamp": job.finished_at, "data": data})
        .to_string()
}

impl Courier {
    pub fn new(hosts: Hosts, secret_file: &Path) -> anyhow::Result<Self> {
        let name = secret_file.display();
        let text = std::fs::read_to_string(secret_file)
            .with_context(|| format!("cannot read the secret file {name}"))?;
        let signer = |secret: &str| {
            let key = BASE64_STANDARD
                .decode(secret.strip_prefix("whsec_")?)
                .ok()
                .filter(|key| key.len() >= LEAST_SECRET_BYTES)?;
            Hmac::new_from_slice(&key).ok()
        };
        let signers: Vec<_> = text
            .trim_start_matches('\u{feff}')
            .split_whitespace()
            .map(signer)
            .collect::<Option<_>>()
            .unwrap_or_default();
        ensure!(
            !signers.is_empty(),
            "{name} must hold whsec_ and then at least {LEAST_SECRET_BYTES} bytes in base64, as from: echo whsec_$(openssl rand -base64 32)"
        );
        let client = reqwest::Client::builder()
            .redirect(reqwest::redirect::Policy::none())
            .no_proxy()
            .timeout(CALL_PATIENCE)
            .user_agent(concat!("matrec/", env!("CARGO_PKG_VERSION")));
        Ok(Self { hosts, signers, client: client.build()? })
    }

    /// On failure, the cause and whether another call could succeed.
    async fn call(&self, job: &Job) -> Result<(), (String, bool)> {
        // The list may have shrunk since the job was accepted.
        let url = job.settings.get("webhook").and_then(Value::as_str).unwrap_or_default();
        let url = self.hosts.check(url).map_err(|error| (error.detail, true))?;
        let (id, now, body) = (format!("msg_{}", job.id), chrono::Utc::now().timestamp(), body(job));
        let sign = |signer: &Hmac<Sha256>| {
            let signature = signer.clone().chain_update(format!("{id}.{now}.{body}")).finalize();
            format!("v1,{}", BASE64_STANDARD.encode(signature.into_bytes()))
        };
        let request = self
            .client
            .post(url)
            .header("content-type", "application/json")
            .header("webhook-signature", self.signers.iter().map(sign).collect::<Vec<_>>().join(" "))
            .header("webhook-timestamp", now)
            .header("webhook-id", &id);
        match request.body(body).send().await.map(|response| response.status()) {
            Ok(status) if status.is_success() => Ok(()),
            Ok(status) => {
                Err((format!("The receiver answered {status}."), status != reqwest::StatusCode::GONE))
            }
            Err(error) if error.is_timeout() => {
                Err((format!("The receiver did not answer within {} s.", CALL_PATIENCE.as_secs()), true))
            }
            Err(error) => {
                // The cause tells of the server's network, so only its operator sees it.
                let cause = format!("{:#}", anyhow::Error::from(error.without_url()));
                tracing::warn!(job_id = job.id, cause, "cannot reach a webhook's receiver");
                Err(("The receiver could not be reached.".to_owned(), true))
            }
        }
    }

    async fn deliver(self: Arc<Self>, store: Arc<Store>, job: Job) {
        let attempt = job.webhook.as_ref().map_or(1, |delivery| delivery.attempts);
        let hold = async {
            loop {
                tokio::time::sleep(HOLD / 3).await;
                // At worst the call is made twice.
                let _ = store.settle_delivery(&job.id, attempt, Outcome::Later(HOLD, None)).await;
            }
        };
        let called = tokio::select! { called = self.call(&job) => called, never = hold => never };
        let outcome = match (called, RETRY_SECONDS.get(attempt as usize - 1)) {
            (Ok(()), _) => Outcome::Delivered,
            (Err((cause, true)), Some(&seconds)) => Outcome::Later(Duration::from_secs(seconds), Some(cause)),
            (Err((cause, _)), _) => Outcome::Failed(cause),
        };
        tracing::info!(job_id = job.id, attempt, ?outcome, "called a webhook");
        if let Err(error) = store.settle_delivery(&job.id, attempt, outcome).await {
            tracing::warn!(job_id = job.id, %error, "cannot record a webhook's call; it will be made again");
        }
    }

    pub async fn run(self, store: Arc<Store>) {
        let (courier, mut calls) = (Arc::new(self), JoinSet::new());
        // Each call holds a copy of its owner's mark.
        let mut marks: HashMap<String, Arc<()>> = HashMap::new();
        loop {
            while calls.try_join_next().is_some() {}
            marks.retain(|_, mark| Arc::strong_count(mark) > 1);
            let mut open: HashMap<String, usize> =
                marks.iter().map(|(owner, mark)| (owner.clone(), Arc::strong_count(mark) - 1)).collect();
            let admit = |owner: &str| {
                let open = open.entry(owner.to_owned()).or_default();
                *open += 1;
                *open <= CALLS_AT_ONCE
            };
            match store.take_due_deliveries(CALLS_AT_ONCE, admit, HOLD).await {
                Ok(jobs) => {
                    for (owner, job) in jobs {
                        let (mark, call) = (
                            marks.entry(owner).or_default().clone(),
                            courier.clone().deliver(store.clone(), job),
                        );
                        calls.spawn(async move {
                            call.await;
                            drop(mark);
                        });
                    }
                }
                Err(error) => tracing::warn!(%error, "cannot look for webhooks to call"),
            }
            tokio::select! {
                Some(_) = calls.join_next() => {}
                () = tokio::time::sleep(LOOK_EVERY) => {}
            }
        }
    }
}
